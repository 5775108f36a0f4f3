import { ArchipelagoError } from "../../common/errors.ts";
import { createFile, type Disk, removeFile } from "./disk.ts";
import { generationPath, isTemporary, OBJECTS, temporaryPath } from "./layout.ts";

// A generation's epoch is the name of an empty file in its directory. Renaming that file is a
// compare-and-swap that needs no lock and no free space, and checking it is one lookup.
const EPOCH_PREFIX = "epoch-";

/** A listing can miss a file that is being renamed, but not this many times in a row. */
const FENCE_ATTEMPTS_MAX = 100;

function epochPath(generation: number, epoch: number): string {
  return `${generationPath(generation)}/${EPOCH_PREFIX}${epoch}`;
}

export function fencedError(generation: number, epoch: number): ArchipelagoError {
  return new ArchipelagoError("fenced", `epoch ${epoch} does not own generation ${generation}`);
}

export function checkEpoch(disk: Disk, generation: number, epoch: number): void {
  if (!disk.exists(epochPath(generation, epoch))) throw fencedError(generation, epoch);
}

/** Makes the directory and its epoch appear together. False if another was first. */
function createGeneration(disk: Disk, generation: number, epoch: number): boolean {
  const temporary = temporaryPath(generationPath(generation));
  try {
    disk.makeDirectory(temporary);
    createFile(disk, `${temporary}/${EPOCH_PREFIX}${epoch}`).close();
    disk.syncDirectory(temporary);
    return disk.rename(temporary, generationPath(generation));
  } finally {
    disk.remove(temporary);
  }
}

function tryFence(disk: Disk, generation: number, epoch: number): boolean {
  const directory = generationPath(generation);
  const names = disk.list(directory);
  if (!names) return createGeneration(disk, generation, epoch);

  const epochs = names.filter((name) => name.startsWith(EPOCH_PREFIX));
  if (epochs.length !== 1) return false;
  const current = Number(epochs[0]?.slice(EPOCH_PREFIX.length));
  if (current > epoch) throw fencedError(generation, epoch);
  if (!disk.rename(epochPath(generation, current), epochPath(generation, epoch))) return false;

  // Without its copy, a former owner that was about to replace an object cannot.
  for (const name of disk.list(directory) ?? []) if (isTemporary(name)) disk.remove(`${directory}/${name}`);
  disk.syncDirectory(directory);
  return true;
}

export function fence(disk: Disk, generation: number, epoch: number): void {
  for (let attempt = 0; attempt < FENCE_ATTEMPTS_MAX; attempt++) {
    if (tryFence(disk, generation, epoch)) return disk.syncDirectory(OBJECTS);
  }
  throw new ArchipelagoError(
    "corrupt",
    `${disk.location}/${generationPath(generation)} must hold exactly one ${EPOCH_PREFIX}N file; ` +
      `with every server stopped, leave just an empty one named ${EPOCH_PREFIX}1`,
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
