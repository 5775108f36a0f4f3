import { CHUNK_BYTES, CHUNKS_PER_OBJECT, OBJECT_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import { type Change, ChunkState, type Extent, type ObjectRef } from "../../common/contracts/object-store.ts";
import { inheritedSource } from "../chunk-states.ts";
import { headerOf } from "../object-header.ts";
import { HEADER, objectName, STAMP } from "./layout.ts";
import type { Pool } from "./pool.ts";
import { readUnowned, type StoredObject } from "./stored-object.ts";

/** Beyond the data, so that Ceph never takes a zeroing for a truncation. */
const SIZE_BYTES_MIN = OBJECT_BYTES + 1;
const SIZE_BYTES_MAX = OBJECT_BYTES + CHUNK_BYTES;

/**
 * A full pool refuses only what makes an object longer, so writes into holes could fill an OSD until it
 * dies. Each write of data therefore adds a byte, which takes no space.
 */
function grown(sizeBytes: number): number {
  return sizeBytes < SIZE_BYTES_MIN || sizeBytes >= SIZE_BYTES_MAX ? SIZE_BYTES_MIN : sizeBytes + 1;
}

/** Joins neighbours, so that a run of buckets is one step and a whole chunk needs no copy-up. */
function joinNeighbours(changes: readonly Change[]): Change[] {
  const joined: Change[] = [];
  let run: Buffer[] = [];
  let [start, end] = [0, 0];
  const endRun = (): void => {
    if (run.length > 0) joined.push({ offset: start, data: run.length === 1 ? run[0]! : Buffer.concat(run) });
    run = [];
  };
  for (const change of changes) {
    if (!("data" in change) || change.offset !== end) endRun();
    if ("data" in change) {
      if (run.push(change.data) === 1) start = change.offset;
      end = change.offset + change.data.length;
    } else {
      joined.push(change);
    }
  }
  endRun();
  return joined;
}

/** Brings `states` up to date, and gives empty extents for the chunks that must first be copied up. */
function applyToStates(object: ObjectRef, states: Uint8Array, changes: readonly Change[]): Extent[] {
  const copyUps: Extent[] = [];
  for (const change of changes) {
    const isData = "data" in change;
    for (const piece of piecesOf(change.offset, isData ? change.data.length : change.length, CHUNK_BYTES)) {
      const chunk = piece.index;
      if (piece.length === CHUNK_BYTES) {
        states[chunk] = isData ? ChunkState.Owned : ChunkState.Zero;
        continue;
      }
      const isInherited = inheritedSource(object, states, chunk) !== 0;
      if (isInherited) copyUps.push({ offset: chunk * CHUNK_BYTES, data: Buffer.allocUnsafe(CHUNK_BYTES) });
      if (isInherited || isData) states[chunk] = ChunkState.Owned;
    }
  }
  return copyUps;
}

/**
 * Stores the copy-ups, the changes and the chunk states in one operation. Gives the object as it is then,
 * or `undefined` if somebody else has stamped, made or removed it since it was `stored`.
 */
export async function writeObject(
  pool: Pool,
  object: ObjectRef,
  stamp: Buffer,
  stored: StoredObject | undefined,
  changes: readonly Change[],
): Promise<StoredObject | undefined> {
  const states = stored?.states?.slice() ?? new Uint8Array(CHUNKS_PER_OBJECT);
  const joined = joinNeighbours(changes);
  const copyUps = applyToStates(object, states, joined);
  if (copyUps.length > 0) await readUnowned(pool, object, stored?.states, copyUps);

  // Zeroing is how a guest frees space, so it goes ahead on a full pool.
  const needsRoom = copyUps.length > 0 || joined.some((change) => "data" in change);
  const sizeBytes = grown(stored?.sizeBytes ?? 0);
  const isAsStored =
    stored?.states && stamp.equals(stored.stamp) && Buffer.compare(states, stored.states) === 0;
  const isWritten = await pool.write(objectName(object), {
    onlyIf: stored ? { attribute: STAMP, is: "at most", value: stamp } : "absent",
    sizeBytes,
    changes: [...copyUps, ...joined],
    attributes: isAsStored ? undefined : { [STAMP]: stamp, [HEADER]: headerOf(object, states) },
    needsRoom,
  });
  return isWritten ? { stamp, sizeBytes, states } : undefined;
}
