import type { MethodDefinition, Server, UntypedHandleCall } from "@grpc/grpc-js";
import type { RpcServer } from "../transport/grpc/server.ts";

/** What a library adds its services to. */
export type ServiceSink = Pick<Server, "addService">;

/** All that gRPC must know of a method before it is called. */
export type MethodOutline = Pick<
  MethodDefinition<unknown, unknown>,
  "path" | "requestStream" | "responseStream"
>;

interface LoadedMethod {
  readonly definition: MethodDefinition<unknown, unknown>;
  readonly handle: (call: unknown, answer: unknown) => void;
}

/**
 * Offers methods at once, and has `load` supply them at the first call. Health and reflection parse
 * .proto files with protobufjs, whose memory a process that is never asked should not pay for.
 * `load` is synchronous because gRPC decodes a request before it calls the handler.
 */
export function addLazily(
  rpc: RpcServer,
  outlines: readonly MethodOutline[],
  load: (sink: ServiceSink) => void,
): void {
  const methods = new Map<string, LoadedMethod>();
  const sink: ServiceSink = {
    addService(service, handlers) {
      for (const [name, definition] of Object.entries(service)) {
        const handle = handlers[name] ?? handlers[definition.originalName ?? name];
        methods.set(definition.path, { definition, handle: handle as LoadedMethod["handle"] });
      }
    },
  };
  for (const outline of outlines) {
    const loaded = (): LoadedMethod => {
      if (methods.size === 0) load(sink);
      return methods.get(outline.path)!;
    };
    const method: MethodDefinition<unknown, unknown> = {
      ...outline,
      requestSerialize: (request) => loaded().definition.requestSerialize(request),
      requestDeserialize: (bytes) => loaded().definition.requestDeserialize(bytes),
      responseSerialize: (response) => loaded().definition.responseSerialize(response),
      responseDeserialize: (bytes) => loaded().definition.responseDeserialize(bytes),
    };
    const handle: UntypedHandleCall = (call: unknown, answer?: unknown) => loaded().handle(call, answer);
    rpc.addService({ method }, { method: handle });
  }
}
