import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import {
  dataBytesOf,
  type Extent,
  type ObjectId,
  type ObjectRef,
} from "../../common/contracts/object-store.ts";
import { settleAll } from "../../common/platform/concurrency.ts";
import { firstMissingChunk, partsBySource } from "../chunk-states.ts";
import { statesIn } from "../object-header.ts";
import { HEADER, objectName, STAMP } from "./layout.ts";
import type { Pool } from "./pool.ts";

/** What an object says of itself. */
export interface StoredObject {
  /** Older owners may not use it. */
  readonly stamp: Buffer;
  readonly sizeBytes: number;
  /** An object that a fence made has none. */
  readonly states: Uint8Array | undefined;
}

function damaged(pool: Pool, object: ObjectId, how: string): ArchipelagoError {
  return new ArchipelagoError("corrupt", `${objectName(object)} in ${pool.name} ${how}; run "vlmc fsck"`);
}

/** Groups extents that follow one another. An OSD pays for each step of an operation. */
function runsOf(extents: readonly Extent[]): Extent[][] {
  const runs: Extent[][] = [];
  let end = -1;
  for (const extent of extents) {
    if (extent.offset === end) runs.at(-1)!.push(extent);
    else runs.push([extent]);
    end = extent.offset + extent.data.length;
  }
  return runs;
}

/** Reads the header and the bytes of the extents at one instant, whoever owns their chunks. */
export async function readStored(
  pool: Pool,
  object: ObjectId,
  extents: readonly Extent[] = [],
): Promise<StoredObject | undefined> {
  const runs = runsOf(extents);
  const joined = runs.map((run) =>
    run.length === 1 ? run[0]! : { offset: run[0]!.offset, data: Buffer.allocUnsafe(dataBytesOf(run)) },
  );
  const found = await pool.read(objectName(object), { extents: joined });
  if (!found) return undefined;
  const { attributes, sizeBytes } = found;
  const stamp = attributes.get(STAMP) ?? Buffer.alloc(0);
  const header = attributes.get(HEADER);
  if (!header && sizeBytes === 0) return { stamp, sizeBytes, states: undefined };
  if (!header) throw damaged(pool, object, "has lost its header");

  const states = statesIn(header, object, `${objectName(object)} of ${pool.name}`);
  if (!states) throw damaged(pool, object, "holds another object than its name says");
  if (sizeBytes <= OBJECT_BYTES) throw damaged(pool, object, "is cut short");
  for (const [position, run] of runs.entries()) {
    const whole = joined[position]!;
    if (run.length > 1) for (const { offset, data } of run) whole.data.copy(data, 0, offset - whole.offset);
  }
  return { stamp, sizeBytes, states };
}

export async function readFrozen(pool: Pool, object: ObjectId, extents: readonly Extent[]): Promise<void> {
  const states = (await readStored(pool, object, extents))?.states;
  if (!states) throw damaged(pool, object, "is missing");
  const chunk = firstMissingChunk(states, extents);
  if (chunk !== undefined) throw damaged(pool, object, `does not hold chunk ${chunk}`);
}

/** Fills the parts of the extents whose chunks a live object does not own, with zeros or from its base. */
export function readUnowned(
  pool: Pool,
  object: ObjectRef,
  states: Uint8Array | undefined,
  extents: readonly Extent[],
): Promise<void> {
  const inherited = new Map<number, Extent[]>();
  for (const part of partsBySource(object, states, extents)) {
    if (part.source === object.generation) continue;
    if (part.source === 0) part.data.fill(0);
    else if (!inherited.get(part.source)?.push(part)) inherited.set(part.source, [part]);
  }
  return settleAll(
    [...inherited].map(([source, parts]) => readFrozen(pool, objectOf(source, object.index), parts)),
  );
}
