import { statfsSync, statSync } from "node:fs";
import { errnoOf, toArchipelagoError } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES } from "../../common/contracts/geometry.ts";
import type { DirectoryLocation, Finding } from "../blocker.ts";
import { holdsStore } from "../file/layout.ts";
import { LocalDisk } from "../file/local-disk.ts";
import { type Mount, mountOf, nearestExisting } from "./mount.ts";
import { checkMount } from "./mount-rules.ts";
import { probeDirectory } from "./probes.ts";

const FREE_SHARE_MIN = 0.05;
const WRITABLE_BY_ALL = 0o002;

const REMEDIES: Partial<Record<string, string>> = {
  EACCES: "run as its owner, or give it to this user with chown -R",
  EPERM: "run as its owner, or give it to this user with chown -R",
  EROFS: "mount it read-write",
  ENOTDIR: "name a directory",
};

function checkFilesystem({ kind, directory }: DirectoryLocation, mount: Mount | undefined): Finding[] {
  if (kind === "ocfs2" && mount?.type !== "ocfs2") {
    const actual = mount ? `but on ${mount.point} (${mount.type})` : "as far as /proc tells";
    const message =
      `${directory} is not on OCFS2 ${actual}; mount the shared disk first, ` +
      `or use --store file:${directory} for a plain directory`;
    return [{ level: "unsafe", message }];
  }
  if (mount) return checkMount(mount);
  const message = `/proc does not list the mount of ${directory}, so its options are unchecked; run this outside the chroot`;
  return [{ level: "warning", message }];
}

function checkContents(directory: string): Finding {
  const message = holdsStore(new LocalDisk(directory))
    ? `${directory} holds a store that this release can use`
    : `${directory} holds no store yet; the first server makes one`;
  return { level: "ok", message };
}

function checkPermissions(directory: string): Finding[] {
  if (((statSync(directory, { throwIfNoEntry: false })?.mode ?? 0) & WRITABLE_BY_ALL) === 0) return [];
  const message = `every user may write to ${directory}, and so tamper with the store; run chmod o-w on it`;
  return [{ level: "warning", message }];
}

function checkSpace(directory: string): Finding {
  const { blocks, bavail, bsize } = statfsSync(directory);
  const inMiB = (count: number): number => Math.floor((count * bsize) / 2 ** 20);
  const free = `${inMiB(bavail)} of ${inMiB(blocks)} MiB are free`;
  if (bavail >= FREE_SHARE_MIN * blocks) return { level: "ok", message: free };
  const message = `only ${free}, and writes fail on a full store; grow it, or remove volumes and run "vlmc gc"`;
  return { level: "warning", message };
}

function checkClusterSize(directory: string, mount: Mount | undefined): Finding[] {
  // OCFS2 gives its unit of allocation as a file's block size.
  const { blksize } = statSync(directory);
  if (mount?.type !== "ocfs2" || blksize <= CHUNK_BYTES) return [];
  const message = `${mount.point} has clusters of ${blksize / 1024} KiB, which a first write must fill; format it with -C 4K`;
  return [{ level: "slow", message }];
}

/** Blocks. A directory that does not exist yet is judged by the one in which it would be made. */
export async function checkDirectory(location: DirectoryLocation): Promise<Finding[]> {
  const { directory } = location;
  const findings: Finding[] = [];
  try {
    const existing = await nearestExisting(directory);
    const mount = await mountOf(existing);
    findings.push(...checkFilesystem(location, mount));
    findings.push(checkContents(directory), ...checkPermissions(directory));
    findings.push(...probeDirectory(existing), ...checkClusterSize(existing, mount), checkSpace(existing));
  } catch (error) {
    const remedy = REMEDIES[errnoOf(error) ?? ""];
    const message = `cannot use ${directory} as the store: ${toArchipelagoError(error).message}`;
    findings.push({ level: "unsafe", message: remedy ? `${message}; ${remedy}` : message });
  }
  return findings;
}
