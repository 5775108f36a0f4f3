import { BucketTable } from "../../services/cached/pool/bucket-table.ts";
import type { EvictionPolicy } from "../../services/cached/pool/eviction.ts";
import { NONE } from "../../services/cached/pool/index-list.ts";
import { BUCKET_BYTES, BUCKETS_PER_OBJECT } from "../../services/common/contracts/geometry.ts";
import { SimPool } from "../sim/sim-pool.ts";
import { Random } from "./random.ts";

/** Reads blocks from a cache of `size` blocks. Those that do not count are the lead-in, or the scan. */
export type Trace = (size: number, random: Random, read: (block: number, counts?: boolean) => void) => void;

const FAR = 2 ** 24;

/** Ranks from 0 up to `count`, each about as likely as its inverse. */
const zipf = (random: Random, count: number) => Math.floor(count ** (random.below(2 ** 30) / 2 ** 30));

function repeat(count: number, step: (turn: number) => void): void {
  for (let turn = 0; turn < count; turn++) step(turn);
}

export const TRACES: Record<string, Trace> = {
  "Zipf over 16x the cache": (size, random, read) =>
    repeat(40 * size, (turn) => read(zipf(random, 16 * size), turn > 10 * size)),
  "Zipf, during scans": (size, random, read) =>
    repeat(30 * size, (turn) => {
      read(zipf(random, 16 * size), turn > 10 * size);
      read(FAR + turn, false);
    }),
  "a hot set, during a scan": (size, random, read) => {
    repeat(8 * size, () => read(random.below(size / 2), false));
    repeat(4 * size, (turn) => {
      read(FAR + turn, false);
      if (turn % 4 === 0) read(random.below(size / 2));
    });
  },
  "a loop over 1.25x the cache": (size, _, read) =>
    repeat(20 * size, (turn) => read(turn % (1.25 * size), turn > 5 * size)),
  "a hot set that moves": (size, random, read) =>
    repeat(40 * size, (turn) =>
      read(Math.floor(turn / (8 * size)) * size + random.below(0.75 * size), turn > 8 * size),
    ),
};

/** Replays a trace on the cache's own table. */
export function hitRatio(policy: EvictionPolicy, size: number, trace: Trace): number {
  const table = new BucketTable(
    SimPool.create({ sizeBytes: size * BUCKET_BYTES, objectCount: 1024 }),
    policy,
  );
  const data = Buffer.alloc(BUCKET_BYTES);
  let [hits, reads] = [0, 0];
  trace(size, new Random(1), (block, counts = true) => {
    const object = table.holdObject({
      generation: 1,
      index: Math.floor(block / BUCKETS_PER_OBJECT),
      epoch: 0,
    })!;
    const slot = table.find(object, block % BUCKETS_PER_OBJECT);
    if (slot === NONE) table.fill(object, block % BUCKETS_PER_OBJECT, data, 0, false);
    else table.touch(slot);
    table.release(object);
    reads += Number(counts);
    hits += Number(counts && slot !== NONE);
  });
  return hits / reads;
}
