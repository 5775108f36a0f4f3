import { once } from "node:events";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { toArchipelagoError } from "../common/contracts/errors.ts";
import { startMonitored } from "../common/daemon/monitored.ts";
import { answerWatcher } from "../common/monitoring/watch-thread.ts";
import { createLogger } from "../common/platform/log.ts";
import type { ShardReport, ShardSetup } from "./main.ts";
import { type OpenCatalog, linkShard, startShard } from "./shard.ts";

/** Reports once when the shard has started, and once more when it has been told to stop and has. */
export async function runShardThread(openCatalog: OpenCatalog): Promise<void> {
  const port = parentPort as MessagePort;
  const { settings, shard, places, monitorPort } = workerData as ShardSetup;
  const log = createLogger(settings.logLevel).child({ shard });
  const report = (failure: ShardReport): void => port.postMessage(failure);

  try {
    const running = await startMonitored(
      "cached",
      { ...settings, http: undefined },
      log,
      async (undo, monitor) => {
        answerWatcher(monitorPort, monitor);
        return startShard(
          settings,
          shard,
          await linkShard(settings, openCatalog, undo, log, monitor),
          places,
          undo,
          log,
          monitor,
        );
      },
    );
    report(undefined);
    await once(port, "message");
    await running.stop();
    report(undefined);
  } catch (error) {
    const { code, message } = toArchipelagoError(error);
    report({ code, message });
  }
}
