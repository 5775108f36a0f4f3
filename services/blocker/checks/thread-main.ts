import { parentPort, workerData } from "node:worker_threads";
import type { DirectoryLocation } from "../blocker.ts";
import { checkDirectory } from "./directory-checks.ts";

parentPort?.postMessage(await checkDirectory(workerData as DirectoryLocation));
