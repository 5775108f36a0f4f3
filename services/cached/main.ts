import { once } from "node:events";
import { MessageChannel, type MessagePort, Worker } from "node:worker_threads";
import { ArchipelagoError, type ErrorCode } from "../common/contracts/errors.ts";
import type { Daemon } from "../common/daemon/daemon.ts";
import { awaitTurn } from "../common/daemon/turn.ts";
import type { Monitor } from "../common/monitoring/monitor.ts";
import { watchThread } from "../common/monitoring/watch-thread.ts";
import { entryPoint } from "../common/platform/installation.ts";
import type { UndoSteps } from "../common/platform/lifecycle.ts";
import { claimAllFlash, type FlashPlace } from "./flash/open-flash.ts";
import type { CachedSettings } from "./settings.ts";
import { type OpenCatalog, linkShard, startShard } from "./shard.ts";

export interface ShardSetup {
  readonly settings: CachedSettings;
  readonly shard: number;
  readonly places: readonly FlashPlace[];
  readonly monitorPort: MessagePort;
}
export type ShardReport = { readonly code: ErrorCode; readonly message: string } | undefined;

const SHARD_THREAD = entryPoint("cached-thread");

async function startThread(
  settings: CachedSettings,
  shard: number,
  places: readonly FlashPlace[],
  undo: UndoSteps,
  monitor: Monitor,
): Promise<void> {
  const { port1, port2: monitorPort } = new MessageChannel();
  const setup: ShardSetup = { settings, shard, places, monitorPort };
  // No lasting "error" listener: a shard that dies takes the process with it, and its mirror takes over.
  const worker = new Worker(SHARD_THREAD, { workerData: setup, transferList: [monitorPort] });
  undo.push(monitor.watch(watchThread(`worker ${shard}`, port1)));
  const nextReport = async (): Promise<void> => {
    const [failure] = (await once(worker, "message")) as [ShardReport];
    if (failure) throw new ArchipelagoError(failure.code, failure.message);
  };
  await nextReport();
  undo.push(() => {
    worker.postMessage("stop");
    return nextReport();
  });
}

export const cachedDaemon =
  (openCatalog: OpenCatalog): Daemon<CachedSettings> =>
  async (settings, undo, log, monitor) => {
    if (settings.workers > 1 && settings.listen.kind === "tcp" && settings.listen.port === 0) {
      throw new ArchipelagoError(
        "invalid",
        "--workers needs a fixed port in --listen, since the workers use those after it",
      );
    }
    const links = await linkShard(settings, openCatalog, undo, log, monitor);
    if (settings.turn !== undefined) await awaitTurn(settings.turn, undo, log, monitor);
    const places = await claimAllFlash(settings, settings.workers, undo);
    // Shard 0 comes last, since it is the one that tells peers of the others.
    for (let shard = 1; shard < settings.workers; shard++)
      await startThread(settings, shard, places, undo, monitor);
    return { address: (await startShard(settings, 0, links, places, undo, log, monitor)).address };
  };
