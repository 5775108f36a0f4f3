import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT, piecesOf, sourceRuns } from "../../common/contracts/geometry.ts";
import {
  ChunkState,
  type Extent,
  FROZEN,
  type ObjectId,
  type ObjectRef,
} from "../../common/contracts/object-store.ts";
import { type Disk, withFile } from "./disk.ts";
import { objectPath } from "./layout.ts";
import { ObjectFile } from "./object-file.ts";
import { lockAsOwner } from "./object-lock.ts";

export function readFrozen(disk: Disk, object: ObjectId, extents: readonly Extent[]): void {
  const missing = (what: string): ArchipelagoError =>
    new ArchipelagoError("corrupt", `${disk.location}/${objectPath(object)} ${what}; run "vlmc fsck"`);

  withFile(ObjectFile.open(disk, object, "read"), (file) => {
    if (!file) throw missing("is missing");
    for (const { offset, data } of extents) file.read(data, offset);
    // After the data, because pruning changes the states before it punches.
    const states = file.readStates();
    for (const { offset, data } of extents) {
      for (const { index } of piecesOf(offset, data.length, CHUNK_BYTES)) {
        if (states?.[index] !== ChunkState.Owned) throw missing(`does not hold chunk ${index}`);
      }
    }
  });
}

function readLive(disk: Disk, object: ObjectRef, extents: readonly Extent[]): void {
  withFile(lockAsOwner(disk, object, "write"), (file) => {
    const states = file?.readStates();
    const sourceOf = (chunk: number): number => {
      if (states?.[chunk] === ChunkState.Owned) return object.generation;
      return states?.[chunk] === ChunkState.Zero ? 0 : (object.base?.[chunk] ?? 0);
    };
    for (const { offset, data } of extents) {
      for (const run of sourceRuns(offset, data.length, sourceOf)) {
        const part = data.subarray(run.offset - offset, run.offset - offset + run.length);
        if (run.source === 0) part.fill(0);
        else if (run.source === object.generation) file?.read(part, run.offset);
        else readFrozen(disk, objectOf(run.source, object.index), [{ offset: run.offset, data: part }]);
      }
    }
  });
}

export function readObject(disk: Disk, object: ObjectRef, extents: readonly Extent[]): void {
  if (object.epoch === FROZEN) readFrozen(disk, object, extents);
  else readLive(disk, object, extents);
}

export function readChunkStates(disk: Disk, object: ObjectRef): Uint8Array {
  return withFile(lockAsOwner(disk, object, "write"), (file) => {
    const states = file?.readStates();
    // A writer may have died between its write and its sync.
    if (states) file?.sync();
    return states ?? new Uint8Array(CHUNKS_PER_OBJECT);
  });
}
