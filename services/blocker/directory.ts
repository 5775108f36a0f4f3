import { once } from "node:events";
import { statfs } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import { entryPoint } from "../common/platform/installation.ts";
import type { Blocker, DirectoryLocation, Finding } from "./blocker.ts";
import { nearestExisting } from "./checks/mount.ts";
import { FileBlocker } from "./file/file-blocker.ts";

const CHECKS_MAIN = entryPoint("checks-thread");
const OCFS2_MAGIC = 0x7461636f;

/** In a thread, because a shared filesystem keeps every call waiting while it recovers a dead node. */
export async function examineDirectory(location: DirectoryLocation): Promise<Finding[]> {
  const [findings] = (await once(new Worker(CHECKS_MAIN, { workerData: location }), "message")) as [
    Finding[],
  ];
  return findings;
}

/** The OCFS2 blocker is the file blocker with its files kept open, whichever way the store was named. */
export async function openDirectory({ directory }: DirectoryLocation): Promise<Blocker> {
  const { type } = await statfs(await nearestExisting(directory));
  return FileBlocker.open(directory, { keepsFilesOpen: type === OCFS2_MAGIC });
}
