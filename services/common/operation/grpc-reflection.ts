import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import type * as ProtoLoader from "@grpc/proto-loader";
import type * as Reflection from "@grpc/reflection";
import type * as HealthCheck from "grpc-health-check";
import type { RpcServer } from "../rpc/server.ts";
import { HEALTH_SERVICE } from "./grpc-health.ts";
import { addLazily, type MethodOutline, type ServiceSink } from "./lazy-services.ts";

const require = createRequire(import.meta.url);

/** As far from services/ in a checkout as from dist/ in the package. */
const PROTO_DIRECTORY = fileURLToPath(new URL("../../../proto", import.meta.url));

const METHODS: readonly MethodOutline[] = ["v1", "v1alpha"].map((version) => ({
  path: `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
  requestStream: true,
  responseStream: true,
}));

/** archipelago.v1.AdminService is in archipelago/v1/admin.proto. */
function fileOf(service: string): string {
  return `${service
    .replace(/Service$/, "")
    .replaceAll(".", "/")
    .toLowerCase()}.proto`;
}

function loadReflection(sink: ServiceSink, services: readonly string[]): void {
  const { loadSync } = require("@grpc/proto-loader") as typeof ProtoLoader;
  const { ReflectionService } = require("@grpc/reflection") as typeof Reflection;
  const { protoPath } = require("grpc-health-check") as typeof HealthCheck;
  const definitions = loadSync([...services.map(fileOf), protoPath], {
    includeDirs: [PROTO_DIRECTORY],
    keepCase: true,
  });
  new ReflectionService(definitions, { services: [...services, HEALTH_SERVICE] }).addToServer(sink);
}

/** Describes `services`, which are ours, and the health service. */
export function addReflection(rpc: RpcServer, services: readonly string[]): void {
  addLazily(rpc, METHODS, (sink) => loadReflection(sink, services));
}
