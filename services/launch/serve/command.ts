import { setFlagsFromString } from "node:v8";
import type { Address } from "../../common/contracts/address.ts";
import { type TlsFiles, tlsFilesOf } from "../../common/contracts/tls-files.ts";
import { createLogger } from "../../common/platform/log.ts";
import { print } from "../../common/platform/output.ts";
import { stopRequested } from "../../common/platform/process-signals.ts";
import { ApiClient } from "../../common/transport/clients/api-client.ts";
import { banner, reachable } from "../banner.ts";
import { startServer } from "./serve.ts";
import type { ServeSettings } from "./settings.ts";

async function namesAt(api: Address, tls: TlsFiles | undefined): Promise<string[]> {
  const client = new ApiClient(reachable(api), tls);
  const entries = await client.list().finally(() => client.close());
  return entries.map(({ name }) => name);
}

/** Serves until a signal arrives, then writes back. */
export async function serve(settings: ServeSettings): Promise<void> {
  // Under load V8 would grow its nursery by some 60 MiB, and let as much garbage gather in the rest
  // of its heap. The memory is better spent on the cache.
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=10");
  const log = createLogger(settings.logLevel);
  // Listening before the start, so that a signal never cuts recovery short.
  const stopping = stopRequested();
  const server = await startServer(settings, log);
  // Trouble with the banner is no reason to drop clients.
  const names = await namesAt(server.api, tlsFilesOf(settings)).catch(() => []);
  print(banner(server, names, settings)).catch((error: unknown) =>
    log.warn({ err: error }, "cannot print the banner"),
  );

  log.info({ signal: await stopping }, "writing back and stopping");
  await server.stop();
  log.info("stopped");
}
