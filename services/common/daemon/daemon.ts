import { type Address, formatAddress } from "../contracts/address.ts";
import { ERROR_CODES } from "../contracts/errors.ts";
import type { Monitor } from "../monitoring/monitor.ts";
import { keepFreedBuffers } from "../platform/libc.ts";
import type { UndoSteps } from "../platform/lifecycle.ts";
import { createLogger, type Logger } from "../platform/log.ts";
import { print } from "../platform/output.ts";
import { stopRequested } from "../platform/process-signals.ts";
import type { ProcessSettings } from "../settings/process-settings.ts";
import { startMonitored } from "./monitored.ts";

export interface Started {
  /** As bound. */
  readonly address: Address;
  readonly nbd?: Address;
}

/** Starts one service. It may wait for those that it cannot do without. */
export type Daemon<Settings> = (
  settings: Settings,
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
) => Promise<Started>;

/** Stopping writes back, which waits for ever on a store that is away. Ending without it loses nothing. */
const STOP_MS_MAX = 25_000;

/** Runs a service until a signal arrives. Scripts wait for the line that it prints. */
export async function runDaemon<Settings extends ProcessSettings>(
  role: string,
  start: Daemon<Settings>,
  settings: Settings,
): Promise<void> {
  keepFreedBuffers();
  // So that small payloads are slices, and not each an allocation for the collector to track.
  Buffer.poolSize = 256 * 1024;
  const log = createLogger(settings.logLevel);
  const stopping = stopRequested();
  const starting = startMonitored(role, settings, log, (undo, monitor) =>
    start(settings, undo, log, monitor),
  );
  const running = await Promise.race([starting, stopping]);
  // It was still waiting for another service, and holds nothing yet.
  if (typeof running === "string") process.exit(0);
  const nbd = running.nbd ? `, NBD on ${formatAddress(running.nbd)}` : "";
  print(`Ready on ${formatAddress(running.address)}${nbd}\n`).catch(() => undefined);

  log.info({ signal: await stopping }, "stopping");
  setTimeout(() => {
    log.error("gave up waiting for other services; what is not written back stays in the caches");
    process.exit(ERROR_CODES.unavailable.exit);
  }, STOP_MS_MAX).unref();
  await running.stop();
  log.info("stopped");
}
