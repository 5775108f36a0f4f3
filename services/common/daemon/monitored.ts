import { hostname } from "node:os";
import { formatAddress } from "../contracts/address.ts";
import { addHealth } from "../monitoring/grpc-health.ts";
import { addReflection } from "../monitoring/grpc-reflection.ts";
import { Monitor, type Watched } from "../monitoring/monitor.ts";
import { startUp, type UndoSteps } from "../platform/lifecycle.ts";
import { type Identity, logAs, type Logger } from "../platform/log.ts";
import type { ProcessSettings } from "../settings/process-settings.ts";
import type { RpcServer } from "../transport/grpc/server.ts";
import { certificateExpiry } from "./security.ts";

type NamedSettings = ProcessSettings & { readonly name?: string; readonly node?: string };

/** A service goes by the name that its peers know it by, if it has been told that. */
function identityOf(role: string, { name, node }: NamedSettings): Identity {
  return { role, name: name ?? node ?? hostname() };
}

function watchProcess(identity: Identity, settings: ProcessSettings): Watched {
  return {
    collect(readings) {
      readings.add("service_info", 1, { ...identity });
      const expiry = certificateExpiry(settings);
      if (expiry) readings.add("certificate_expiry_timestamp_seconds", expiry.getTime() / 1000);
    },
  };
}

/** Like `startUp`, with --http served from before the first step until after the last has been undone. */
export function startMonitored<T>(
  role: string,
  settings: NamedSettings,
  log: Logger,
  start: (undo: UndoSteps, monitor: Monitor) => Promise<T>,
): Promise<T & { stop(): Promise<void> }> {
  const identity = identityOf(role, settings);
  logAs(identity);
  return startUp(log, async (undo) => {
    const monitor = new Monitor();
    monitor.watch(watchProcess(identity, settings));
    if (settings.http) {
      // Only now, since prom-client takes memory and sets timers.
      const { HttpServer } = await import("../monitoring/http-server.ts");
      const server = new HttpServer(monitor, log);
      undo.push(() => server.close());
      log.info({ http: formatAddress(await server.listen(settings.http)) }, "serving health and metrics");
    }
    const started = await start(undo, monitor);
    monitor.noteStarted();
    undo.push(() => monitor.noteStopping());
    return started;
  });
}

/** `methods` has one method of each service that `rpc` offers. */
export function addHealthAndReflection(
  rpc: RpcServer,
  monitor: Monitor,
  ...methods: { readonly path: string }[]
): void {
  const services = methods.map(({ path }) => path.slice(1, path.lastIndexOf("/")));
  addHealth(rpc, monitor, services);
  addReflection(rpc, services);
}
