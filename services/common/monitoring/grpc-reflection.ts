import { createRequire } from "node:module";
import type * as Protobuf from "@bufbuild/protobuf";
import type * as WellKnown from "@bufbuild/protobuf/wkt";
import type * as ProtoLoader from "@grpc/proto-loader";
import type * as Reflection from "@grpc/reflection";
import type * as HealthCheck from "grpc-health-check";
import { packagePath } from "../platform/installation.ts";
import type { RpcServer } from "../transport/grpc/server.ts";
import { HEALTH_SERVICE } from "./grpc-health.ts";
import { addLazily, type MethodOutline, type ServiceSink } from "./lazy-services.ts";

const require = createRequire(import.meta.url);

const METHODS: readonly MethodOutline[] = ["v1", "v1alpha"].map((version) => ({
  path: `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
  requestStream: true,
  responseStream: true,
}));

/** archipelago.v1.AdminService is in archipelago/v1/admin.proto. Only the files' is plural. */
function fileOf(service: string): string {
  return `${service
    .replace(/FileService$/, "Files")
    .replace(/Service$/, "")
    .replaceAll(".", "/")
    .toLowerCase()}.proto`;
}

/** protobufjs leaves "Entry" off the type behind a map field, and strict clients then refuse the whole file. */
function mendMapEntries(descriptor: Buffer): Buffer {
  const { fromBinary, toBinary } = require("@bufbuild/protobuf") as typeof Protobuf;
  const { FileDescriptorProtoSchema } = require("@bufbuild/protobuf/wkt") as typeof WellKnown;
  const file = fromBinary(FileDescriptorProtoSchema, descriptor);
  for (const { field: fields, nestedType } of file.messageType) {
    for (const entry of nestedType.filter(
      ({ options, name }) => options?.mapEntry && !name.endsWith("Entry"),
    )) {
      for (const field of fields) if (field.typeName === entry.name) field.typeName += "Entry";
      entry.name += "Entry";
    }
  }
  return Buffer.from(toBinary(FileDescriptorProtoSchema, file));
}

function loadReflection(sink: ServiceSink, services: readonly string[]): void {
  const { loadSync } = require("@grpc/proto-loader") as typeof ProtoLoader;
  const { ReflectionService } = require("@grpc/reflection") as typeof Reflection;
  const { protoPath } = require("grpc-health-check") as typeof HealthCheck;
  const definitions = loadSync([...services.map(fileOf), protoPath], {
    includeDirs: [packagePath("proto")],
    keepCase: true,
  });
  // Any one message carries the descriptors of all the files.
  const message = definitions["grpc.health.v1.HealthCheckRequest"] as ProtoLoader.MessageTypeDefinition<
    object,
    object
  >;
  const files = { ...message, fileDescriptorProtos: message.fileDescriptorProtos.map(mendMapEntries) };
  new ReflectionService({ files }, { services: [...services, HEALTH_SERVICE] }).addToServer(sink);
}

/** Describes `services`, which are ours, and the health service. */
export function addReflection(rpc: RpcServer, services: readonly string[]): void {
  addLazily(rpc, METHODS, (sink) => loadReflection(sink, services));
}
