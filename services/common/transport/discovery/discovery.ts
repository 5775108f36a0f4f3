import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { BroadcastChannel, isMainThread } from "node:worker_threads";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../contracts/frame.ts";
import type { UndoSteps } from "../../platform/lifecycle.ts";
import type { Logger } from "../../platform/log.ts";
import { throttledWarnings } from "../../platform/throttled-log.ts";
import { type Pod, PodDirectory } from "./pod-directory.ts";

const MEMO_FORMAT: Format = { magic: "ARCHPODS", version: 1, title: "list of pods" };
/** Between the threads of a process. `null` asks for the list. */
const CHANNEL = "archipelago-pods";

function recall(directory: PodDirectory, memo: string): void {
  try {
    directory.update(decodeJsonFrame<Pod[]>(MEMO_FORMAT, readFileSync(memo), memo));
  } catch {
    // There is none at a pod's first start, and the API server will say.
  }
}

function keepMemo(directory: PodDirectory, memo: string, log: Logger): void {
  directory.onChange(() => {
    try {
      writeFileSync(`${memo}.tmp`, encodeJsonFrame(MEMO_FORMAT, directory.pods));
      renameSync(`${memo}.tmp`, memo);
    } catch (error) {
      log.warn({ err: error }, "cannot write --discover-memo; a restart will need the API server");
    }
  });
}

/** Follows a release's pods. Only the main thread asks Kubernetes, and tells the others. */
export async function discoverPods(
  release: string,
  memo: string | undefined,
  undo: UndoSteps,
  log: Logger,
): Promise<PodDirectory> {
  const directory = new PodDirectory();
  const channel = new BroadcastChannel(CHANNEL);
  undo.push(() => channel.close());
  if (!isMainThread) {
    channel.onmessage = (event) => {
      const { data } = event as { data: Pod[] | null };
      if (data) directory.update(data);
    };
    channel.postMessage(null);
    return directory.filled.then(() => directory);
  }

  if (memo !== undefined) {
    recall(directory, memo);
    keepMemo(directory, memo, log);
  }
  const { watchPods } = await import("./slice-watch.ts");
  const stopping = new AbortController();
  const tell = (): void => channel.postMessage(directory.pods);
  channel.onmessage = tell;
  undo.push(directory.onChange(tell), () => stopping.abort());
  const watching = watchPods(
    release,
    (pods) => directory.update(pods),
    throttledWarnings(log),
    stopping.signal,
  );
  await Promise.race([watching, directory.filled]);
  return directory;
}
