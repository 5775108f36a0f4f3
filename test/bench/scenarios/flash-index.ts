import { LOG_SET_BYTES, LOG_WAYS, LogIndex } from "../../../services/cached/flash/log-index.ts";
import { allocatePages } from "../../../services/common/platform/libc.ts";
import { run } from "../../support/child.ts";
import { GiB } from "../../support/units.ts";
import { alternate } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";

const BITS_MAX = { log: 48, setmem: 12, set: undefined };
const SIZES = { "10 GiB": 10 * GiB, "1 TiB": 1024 * GiB };
const LOOKUPS = 2_000_000;

/** In a process of its own, whose growth is the index's alone. */
async function bitsPerBlock(policy: string, sizeBytes: number): Promise<number> {
  const script = new URL("../index-memory.ts", import.meta.url).pathname;
  return (
    (8 * Number(await run(process.execPath, "--expose-gc", script, policy, String(sizeBytes)))) /
    (sizeBytes / 4096)
  );
}

/** Gives a run of lookups in a full index, half of which it has never seen. */
function lookupsAmong(entryCount: number): () => Promise<number> {
  const index = new LogIndex(allocatePages((entryCount / LOG_WAYS) * LOG_SET_BYTES));
  const keyOf = (block: number) => ({ generation: 1, line: 1, index: block >>> 10 });
  for (let block = 0; block < entryCount; block++) index.add(keyOf(block), block & 1023, block);
  return async () => {
    const start = performance.now();
    for (let turn = 0; turn < LOOKUPS; turn++) {
      const block = (Math.imul(turn, 0x9e3779b1) >>> 2) % (2 * entryCount);
      const entry = index.find(keyOf(block), block & 1023);
      if (entry >= 0 && index.placeOf(entry) === block) index.touch(entry);
    }
    return ((performance.now() - start) * 1e6) / LOOKUPS;
  };
}

export const flashIndex: Scenario = async (_, { rounds }) => {
  const rows: Row[] = [];
  for (const [policy, bitsMax] of Object.entries(BITS_MAX)) {
    for (const [size, sizeBytes] of Object.entries(SIZES)) {
      const ours = await bitsPerBlock(policy, sizeBytes);
      const judged = bitsMax && ({ against: ["limit", bitsMax], target: ["at most", 1] } as const);
      rows.push({ work: `Flash, ${policy}: RAM for each 4K of ${size}`, unit: "bits", ours, ...judged });
    }
  }
  const [small, ours] = await alternate(rounds, [100_000, 10_000_000].map(lookupsAmong), (measure) =>
    measure(),
  );
  const work = "Flash, log: a lookup among 10 million";
  return [...rows, { work, unit: "ns", ours, against: ["100 thousand", small], target: ["at most", 2] }];
};
