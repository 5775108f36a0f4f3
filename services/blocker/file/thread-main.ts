import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { toArchipelagoError } from "../../common/contracts/errors.ts";
import { DescriptorCache } from "./descriptor-cache.ts";
import { LocalDisk } from "./local-disk.ts";
import { Operations, perform } from "./operations.ts";
import type { ThreadReply, ThreadRequest, ThreadSetup } from "./thread-lane.ts";

/** A removed file keeps its space while any node has it open, so an idle one is closed soon. */
const IDLE_MS = 2000;

const port = parentPort as MessagePort;
const setup = workerData as ThreadSetup;
const disk = new LocalDisk(setup.directory);
const cache = setup.keepsFilesOpen ? new DescriptorCache(disk) : undefined;
if (cache) setInterval(() => cache.closeIdle(), IDLE_MS).unref();
const operations = new Operations(cache ?? disk, Buffer.from(setup.staging));

function answer([name, args]: ThreadRequest): ThreadReply {
  try {
    return [undefined, perform(operations, name, args)];
  } catch (error) {
    const { code, message } = toArchipelagoError(error);
    return [code, message];
  }
}

port.on("message", (request: ThreadRequest | undefined) => {
  if (request) port.postMessage(answer(request));
  else port.close();
});
