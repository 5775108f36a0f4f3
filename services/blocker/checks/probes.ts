import { closeSync, linkSync, openSync, rmSync } from "node:fs";
import { join } from "node:path";
import { hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES } from "../../common/contracts/geometry.ts";
import { tryLockFile, tryPunchHole } from "../../common/platform/libc.ts";
import type { Finding } from "../blocker.ts";
import { temporaryPath } from "../file/layout.ts";

interface Probe {
  readonly feature: string;
  readonly levelWithout: Finding["level"];
  readonly consequence: string;
  readonly works: (path: string, fd: number) => boolean;
}

function withDescriptor<T>(fd: number, use: (fd: number) => T): T {
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

const PROBES: readonly Probe[] = [
  {
    feature: "flock",
    levelWithout: "unsafe",
    consequence: "nothing would stop a former owner's writes",
    works: (path, fd) => tryLockFile(fd) && !withDescriptor(openSync(path, "r+"), tryLockFile),
  },
  {
    feature: "link",
    levelWithout: "unsafe",
    consequence: "the catalog cannot be changed atomically",
    works(path) {
      const second = temporaryPath(path);
      linkSync(path, second);
      rmSync(second);
      return true;
    },
  },
  {
    feature: "hole punching",
    levelWithout: "slow",
    consequence: "trims write zeros and free no space",
    works: (_, fd) => tryPunchHole(fd, 0, CHUNK_BYTES),
  },
];

/** A full store must start, or nothing could be deleted from it. */
function isFull(error: unknown): boolean {
  return hasCode(toArchipelagoError(error), "no-space");
}

function untried(directory: string, what: string): Finding {
  return { level: "warning", message: `${directory} is too full to try ${what}; free some space` };
}

function runProbe(probe: Probe, directory: string, path: string, fd: number): Finding {
  let cause = "";
  try {
    if (probe.works(path, fd)) return { level: "ok", message: `${probe.feature} works` };
  } catch (error) {
    if (isFull(error)) return untried(directory, probe.feature);
    cause = ` (${toArchipelagoError(error).message})`;
  }
  return {
    level: probe.levelWithout,
    message:
      `${probe.feature} does not work in ${directory}${cause}, so ${probe.consequence}; ` +
      "use ext4, XFS, btrfs, NFS 4.2, or OCFS2 with the features sparse and unwritten",
  };
}

/** Tries the calls that a store depends on, with a file that it removes again. */
export function probeDirectory(directory: string): Finding[] {
  const path = temporaryPath(join(directory, "probe"));
  let fd: number;
  try {
    fd = openSync(path, "wx+", 0o600);
  } catch (error) {
    if (isFull(error)) return [untried(directory, "its filesystem")];
    throw error;
  }
  try {
    return withDescriptor(fd, () => PROBES.map((probe) => runProbe(probe, directory, path, fd)));
  } finally {
    rmSync(path);
  }
}
