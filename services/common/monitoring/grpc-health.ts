import type { EventEmitter } from "node:events";
import { createRequire } from "node:module";
import { Metadata } from "@grpc/grpc-js";
import type * as HealthCheck from "grpc-health-check";
import { repeat } from "../platform/concurrency.ts";
import type { RpcServer } from "../transport/grpc/server.ts";
import { addLazily, type MethodOutline, type ServiceSink } from "./lazy-services.ts";
import type { Monitor } from "./monitor.ts";

const require = createRequire(import.meta.url);

export const HEALTH_SERVICE = "grpc.health.v1.Health";

const METHODS: readonly MethodOutline[] = ["Check", "List", "Watch"].map((name) => ({
  path: `/${HEALTH_SERVICE}/${name}`,
  requestStream: false,
  responseStream: name === "Watch",
}));

/** The protocol has no field for the reason. */
const REASON_HEADER = "archipelago-not-ready";
const REASON_LENGTH_MAX = 1024;
/** How often readiness is checked while a client watches. */
const WATCH_MS = 500;

type Call = EventEmitter & { readonly cancelled: boolean; sendMetadata(headers: Metadata): void };
type Handler = (call: Call, answer: unknown) => void;

function headersFor(problem: string | undefined): Metadata {
  const headers = new Metadata();
  if (problem)
    headers.set(
      REASON_HEADER,
      problem
        .slice(0, REASON_LENGTH_MAX)
        .replace(/[^ -~]/g, "?")
        .trim(),
    );
  return headers;
}

/** The library only repeats what it was told, so it is told before each call, and regularly during a watch. */
function loadHealth(sink: ServiceSink, monitor: Monitor, services: readonly string[]): void {
  const health = new (require("grpc-health-check") as typeof HealthCheck).HealthImplementation();
  let published: HealthCheck.ServingStatus | undefined;
  const publish = (isReady: boolean): void => {
    const status = isReady ? "SERVING" : "NOT_SERVING";
    if (status === published) return;
    published = status;
    for (const service of ["", ...services]) health.setStatus(service, status);
  };
  const refresh = async (): Promise<string | undefined> => {
    const problem = await monitor.problem().catch(String);
    publish(problem === undefined);
    return problem;
  };

  let watcherCount = 0;
  const stopPolling = repeat(
    WATCH_MS,
    async () => void (watcherCount > 0 && (await refresh())),
    () => undefined,
  );
  monitor.stopping.addEventListener("abort", () => {
    stopPolling();
    publish(false);
  });

  const refreshing =
    (name: string, handle: Handler): Handler =>
    (call, answer) =>
      void refresh().then((problem) => {
        if (call.cancelled) return;
        if (name === "watch") {
          watcherCount++;
          call.once("cancelled", () => watcherCount--);
        }
        call.sendMetadata(headersFor(problem));
        handle(call, answer);
      });
  health.addToServer({
    addService(definition, handlers) {
      const entries = Object.entries(handlers as unknown as Record<string, Handler>);
      sink.addService(
        definition,
        Object.fromEntries(entries.map(([name, handle]) => [name, refreshing(name, handle)])),
      );
    },
  });
}

/** Reports the monitor's readiness for the server as a whole, and under each of the `services`. */
export function addHealth(rpc: RpcServer, monitor: Monitor, services: readonly string[]): void {
  addLazily(rpc, METHODS, (sink) => loadHealth(sink, monitor, services));
}
