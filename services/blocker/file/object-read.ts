import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import { type Extent, FROZEN, type ObjectId, type ObjectRef } from "../../common/contracts/object-store.ts";
import { firstMissingChunk, partsBySource } from "../chunk-states.ts";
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
    const chunk = firstMissingChunk(file.readStates(), extents);
    if (chunk !== undefined) throw missing(`does not hold chunk ${chunk}`);
  });
}

function readLive(disk: Disk, object: ObjectRef, extents: readonly Extent[]): void {
  withFile(lockAsOwner(disk, object, "write"), (file) => {
    for (const part of partsBySource(object, file?.readStates(), extents)) {
      if (part.source === 0) part.data.fill(0);
      else if (part.source === object.generation) file?.read(part.data, part.offset);
      else readFrozen(disk, objectOf(part.source, object.index), [part]);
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
