import { CHUNK_BYTES, CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import { ChunkState, type ObjectId, type ObjectRef } from "../../common/contracts/object-store.ts";
import { createFile, type Disk, withFile } from "./disk.ts";
import { checkEpoch } from "./generations.ts";
import { generationPath, objectPath, temporaryPath } from "./layout.ts";
import { ObjectFile } from "./object-file.ts";

const POLL_MS = 2;
/** About a second. Giving up early costs a copy, never correctness. */
const POLLS_MAX = 500;

/** Exists while a copy is being made that may undo what the object's file shows. */
function replacingPath(object: ObjectId): string {
  return `${objectPath(object)}.replacing.tmp`;
}

/** Puts a copy in the place of a file whose lock a stuck blocker holds, which then writes into the void. */
function replaceWithCopy(disk: Disk, object: ObjectRef, original: ObjectFile): void {
  const temporary = temporaryPath(objectPath(object));
  try {
    createFile(disk, replacingPath(object)).close();
    withFile(new ObjectFile(disk, object, createFile(disk, temporary)), (copy) => {
      // The states first: a writer that is only slow stores them after the data.
      const states = original.readStates();
      if (!states) return;
      copy.extend();
      const data = new Uint8Array(CHUNK_BYTES);
      for (let chunk = 0; chunk < CHUNKS_PER_OBJECT; chunk++) {
        if (states[chunk] !== ChunkState.Owned) continue;
        original.read(data, chunk * CHUNK_BYTES);
        copy.write(data, chunk * CHUNK_BYTES);
      }
      copy.writeStates(states);
      copy.sync();
    });
    // A fence that comes after this check removes the copy, and so stops the rename.
    checkEpoch(disk, object);
    disk.rename(temporary, objectPath(object));
    disk.syncDirectory(generationPath(object.generation));
    disk.remove(replacingPath(object));
  } finally {
    disk.remove(temporary);
  }
}

/**
 * Opens a live object under its lock, and only then checks the epoch. A straggler therefore either
 * sees its successor's fence, or holds a lock that the successor meets before it first uses the object.
 * Returns `undefined` for an object that does not exist.
 */
export function lockAsOwner(disk: Disk, object: ObjectRef, mode: "write" | "create"): ObjectFile | undefined {
  for (let polls = 1; ; polls++) {
    const opened = ObjectFile.open(disk, object, mode);
    try {
      const locked = !opened || (opened.file.tryLock() && opened.file.status().linked);
      checkEpoch(disk, object);
      if (locked) return opened;
      if (polls % POLLS_MAX === 0) replaceWithCopy(disk, object, opened);
    } catch (error) {
      opened?.close();
      throw error;
    }
    opened.close();
    disk.sleep(POLL_MS);
  }
}

/** Locks a live object without owning it. False if what its file shows now may not last. */
export function tryLockAsVisitor(disk: Disk, object: ObjectFile): boolean {
  return object.file.tryLock() && !disk.exists(replacingPath(object.id)) && object.file.status().linked;
}
