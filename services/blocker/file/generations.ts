import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { type FenceOptions, notOwner, type Owner } from "../../common/contracts/object-store.ts";
import { createFile, type Disk, removeFile } from "./disk.ts";
import { generationPath, isTemporary, OBJECTS, temporaryPath } from "./layout.ts";

// A generation's epoch is the name of an empty file in its directory. Renaming that file is a
// compare-and-swap that needs no lock and no free space, and checking it is one lookup.
const EPOCH_PREFIX = "epoch-";

/** A listing can miss a file that is being renamed, but not this many times in a row. */
const FENCE_TRIES_MAX = 100;

export type Stamp = Owner & Pick<FenceOptions, "attempt">;

function markerOf({ epoch, attempt = 0 }: Stamp): string {
  return `${EPOCH_PREFIX}${epoch}-${attempt}`;
}

function isNewer(marker: string, { epoch, attempt = 0 }: Stamp): boolean {
  const [storedEpoch = 0, storedAttempt = 0] = marker.slice(EPOCH_PREFIX.length).split("-").map(Number);
  return storedEpoch > epoch || (storedEpoch === epoch && storedAttempt > attempt);
}

export function checkEpoch(disk: Disk, stamp: Stamp): void {
  if (!disk.exists(`${generationPath(stamp.generation)}/${markerOf(stamp)}`)) throw notOwner(stamp);
}

/** Makes the directory and its epoch appear together. False if another was first. */
function createGeneration(disk: Disk, stamp: Stamp): boolean {
  const temporary = temporaryPath(generationPath(stamp.generation));
  try {
    disk.makeDirectory(temporary);
    createFile(disk, `${temporary}/${markerOf(stamp)}`).close();
    disk.syncDirectory(temporary);
    return disk.rename(temporary, generationPath(stamp.generation));
  } finally {
    disk.remove(temporary);
  }
}

function tryFence(disk: Disk, stamp: Stamp): boolean {
  const directory = generationPath(stamp.generation);
  const names = disk.list(directory);
  if (!names) return createGeneration(disk, stamp);

  const [marker, ...others] = names.filter((name) => name.startsWith(EPOCH_PREFIX));
  if (marker === undefined || others.length > 0) return false;
  if (isNewer(marker, stamp)) throw notOwner(stamp);
  if (!disk.rename(`${directory}/${marker}`, `${directory}/${markerOf(stamp)}`)) return false;

  // Without its copy, a former owner that was about to replace an object cannot.
  for (const name of disk.list(directory) ?? []) if (isTemporary(name)) disk.remove(`${directory}/${name}`);
  disk.syncDirectory(directory);
  return true;
}

export function fence(disk: Disk, stamp: Stamp): void {
  for (let tries = 0; tries < FENCE_TRIES_MAX; tries++) {
    if (tryFence(disk, stamp)) return disk.syncDirectory(OBJECTS);
  }
  throw new ArchipelagoError(
    "corrupt",
    `${disk.location}/${generationPath(stamp.generation)} must hold exactly one ${EPOCH_PREFIX}N-N file; ` +
      `with every server stopped, leave just an empty one named ${EPOCH_PREFIX}1-0`,
  );
}

/** Also those that a crash left half made or half removed. */
export function listGenerations(disk: Disk): number[] {
  const names = (disk.list(OBJECTS) ?? []).filter((name) => /^\d+(\.\w+\.tmp)?$/.test(name));
  return [...new Set(names.map((name) => parseInt(name)))];
}

export function removeGeneration(disk: Disk, generation: number): number {
  const doomed = `${generation}.removed.tmp`;
  const empty = (name: string): number => {
    const directory = `${OBJECTS}/${name}`;
    const files = disk.list(directory) ?? [];
    const freedBytes = files.reduce((sum, file) => sum + removeFile(disk, `${directory}/${file}`), 0);
    disk.remove(directory);
    return freedBytes;
  };
  const leftovers = (disk.list(OBJECTS) ?? []).filter(
    (name) => isTemporary(name) && parseInt(name) === generation,
  );
  const freedBytes = leftovers.reduce((sum, name) => sum + empty(name), 0);
  // Moving the directory takes the epoch away first, and never shows a generation with half its objects.
  disk.rename(generationPath(generation), `${OBJECTS}/${doomed}`);
  return freedBytes + empty(doomed);
}
