import {
  CHUNK_BYTES,
  CHUNKS_PER_OBJECT,
  hasChunk,
  OBJECT_BYTES,
  sourceRuns,
} from "../../common/contracts/geometry.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
import type { ObjectStatus } from "../../common/contracts/store.ts";
import { prunedStates } from "../chunk-states.ts";
import { type Disk, removeFile, withFile } from "./disk.ts";
import { objectPath } from "./layout.ts";
import { ObjectFile } from "./object-file.ts";
import { tryLockAsVisitor } from "./object-lock.ts";

export function statObject(disk: Disk, object: ObjectId, live: boolean): ObjectStatus | undefined {
  return withFile(ObjectFile.open(disk, object, live ? "write" : "read"), (file) => {
    if (!file || (live && !tryLockAsVisitor(disk, file))) return undefined;
    const states = file.readStates();
    if (!states) return undefined;
    file.checkLength();
    if (live) file.sync();
    return { states, dataBytes: file.dataBytes() };
  });
}

export function pruneObject(disk: Disk, object: ObjectId, keep: bigint): number {
  if (keep === 0n) return removeFile(disk, objectPath(object));
  return withFile(ObjectFile.open(disk, object, "write"), (file) => {
    const states = file?.readStates();
    if (!file || !states) return 0;
    const kept = Array.from({ length: CHUNKS_PER_OBJECT }, (_, chunk) => Number(hasChunk(keep, chunk)));
    const pruned = prunedStates(states, keep);
    const bytesBefore = file.dataBytes();
    if (pruned.some((state, chunk) => state !== states[chunk])) {
      // The states go first, so that a freed chunk is an error and never zeros.
      file.writeStates(pruned);
      file.sync();
    } else if (bytesBefore < (kept.reduce((sum, bit) => sum + bit) + 1) * CHUNK_BYTES) {
      // Nothing to free, not even from a prune that a crash cut short.
      return 0;
    }
    for (const run of sourceRuns(0, OBJECT_BYTES, (chunk) => kept[chunk] ?? 0)) {
      if (run.source === 0) file.punch(run.offset, run.length);
    }
    return Math.max(0, bytesBefore - file.dataBytes());
  });
}
