import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { toArchipelagoError } from "../../common/errors.ts";
import { LocalDisk } from "./local-disk.ts";
import { Operations, perform } from "./operations.ts";
import type { ThreadReply, ThreadRequest, ThreadSetup } from "./thread-lane.ts";

const port = parentPort as MessagePort;
const setup = workerData as ThreadSetup;
const operations = new Operations(new LocalDisk(setup.directory), Buffer.from(setup.staging));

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
