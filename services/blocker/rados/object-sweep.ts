import { hasCode } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES, OBJECT_BYTES, sourceRuns } from "../../common/contracts/geometry.ts";
import { ChunkState, type ObjectId } from "../../common/contracts/object-store.ts";
import type { ObjectStatus } from "../../common/contracts/store.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import { prunedStates } from "../chunk-states.ts";
import { headerOf } from "../object-header.ts";
import { forgetGeneration, forgetObject, listObjects, markRemoved } from "./generations.ts";
import { HEADER, objectName } from "./layout.ts";
import type { Pool } from "./pool.ts";
import { readStored } from "./stored-object.ts";

/** Few, so that the pool's attention stays with the guests. */
const REMOVAL_WIDTH = 8;

/** librados does not tell where the holes are, so an owned chunk counts in full. */
function ownedBytes(states: Uint8Array): number {
  return states.filter((state) => state === ChunkState.Owned).length * CHUNK_BYTES;
}

/** An OSD shows no write before it is durable, so a live object needs no care. */
export async function statObject(pool: Pool, object: ObjectId): Promise<ObjectStatus | undefined> {
  const states = (await readStored(pool, object))?.states;
  return states && { states, dataBytes: ownedBytes(states) };
}

async function removeObject(pool: Pool, object: ObjectId): Promise<number> {
  const status = await statObject(pool, object).catch((error: unknown) => {
    if (!hasCode(error, "corrupt")) throw error;
  });
  return (await pool.write(objectName(object), { remove: true })) ? (status?.dataBytes ?? 0) : 0;
}

export async function pruneObject(pool: Pool, object: ObjectId, keep: bigint): Promise<number> {
  if (keep === 0n) {
    const freedBytes = await removeObject(pool, object);
    await forgetObject(pool, object);
    // A straggler that made it anew just now saw it listed, and so left it.
    return freedBytes + (await removeObject(pool, object));
  }
  for (;;) {
    const states = (await readStored(pool, object))?.states;
    if (!states) return 0;
    const pruned = prunedStates(states, keep);
    const changes = sourceRuns(0, OBJECT_BYTES, (chunk) => Number(pruned[chunk] !== states[chunk])).filter(
      (run) => run.source,
    );
    if (changes.length === 0) return 0;

    const isPruned = await pool.write(objectName(object), {
      // Or this header could claim a chunk that another collector has freed.
      onlyIf: { attribute: HEADER, is: "equal to", value: headerOf(object, states) },
      changes,
      attributes: { [HEADER]: headerOf(object, pruned) },
    });
    if (isPruned) return ownedBytes(states) - ownedBytes(pruned);
  }
}

export async function removeGeneration(pool: Pool, generation: number): Promise<number> {
  await markRemoved(pool, generation);
  let freedBytes = 0;
  await forEachConcurrently(await listObjects(pool, generation), REMOVAL_WIDTH, async (index) => {
    const objectBytes = await removeObject(pool, { generation, index });
    freedBytes += objectBytes;
  });
  await forgetGeneration(pool, generation);
  return freedBytes;
}
