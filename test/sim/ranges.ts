import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../services/common/contracts/geometry.ts";
import type { Random } from "../support/random.ts";
import type { Crash, RangeOracle } from "../support/range-oracle.ts";

export const BLOCK_BYTES = 512;
export const VOLUME_BYTES = 2 ** 30;

export interface Range {
  readonly offset: number;
  readonly length: number;
}

/** All I/O of a simulation falls in these: one across two objects, and one under another leaf of the map. */
export const WINDOWS: readonly Range[] = [
  { offset: OBJECT_BYTES - 2 * CHUNK_BYTES, length: 4 * CHUNK_BYTES },
  { offset: 200 * OBJECT_BYTES, length: CHUNK_BYTES },
];

/** `undefined` if it would overlap one that is `busy`. */
export function randomRange(random: Random, busy: Iterable<Range>): Range | undefined {
  const window = random.pick(WINDOWS);
  const unit = random.pick([BLOCK_BYTES, 4096, 4096, CHUNK_BYTES]);
  const start = random.below(window.length / unit) * unit;
  const length = Math.min((1 + random.below(random.pick([2, 20]))) * unit, window.length - start);
  const offset = window.offset + start;
  return [...busy].some((other) => other.offset < offset + length && offset < other.offset + other.length)
    ? undefined
    : { offset, length };
}

/** Makes a call on some device, and resolves only if an answer came. */
export type Caller = <T>(call: (device: BlockDevice) => Promise<T>) => Promise<T>;

export function readThrough(caller: Caller, { offset, length }: Range): Promise<Buffer> {
  return caller(async (device) => {
    const data = Buffer.alloc(length, 0xee);
    if (!device.tryRead(offset, data, 0, length)) await device.read(offset, data);
    return data;
  });
}

/** Reads all windows, and returns a check of them. */
export async function readWindows(caller: Caller) {
  const contents: Buffer[] = [];
  for (const window of WINDOWS) contents.push(await readThrough(caller, window));
  return (oracle: RangeOracle, crash: Crash) =>
    contents.forEach((data, position) => oracle.check(crash, data, WINDOWS[position].offset));
}

/** One flush, zeroing, read or write, of which the oracle is told. */
export async function randomRequest(
  random: Random,
  caller: Caller,
  oracle: RangeOracle,
  range: Range,
  writesThrough = false,
): Promise<void> {
  const { offset, length } = range;
  const dice = random.below(100);
  const durable = random.chance(0.1);
  const promised = { durable: durable || writesThrough };
  if (dice < 8) {
    const flush = oracle.flush();
    await caller((device) => device.flush());
    flush.answered();
  } else if (dice < 22) {
    const zero = oracle.zero(offset, length, promised);
    await caller((device) => device.zero(offset, length, { durable, allocate: dice < 10 }));
    zero.answered();
  } else if (dice < 45) {
    oracle.check("process", await readThrough(caller, range), offset);
  } else {
    const write = oracle.write(offset, length, promised);
    await caller(async (device) => {
      if (durable || !device.tryWrite(offset, write.data, 0, length))
        await device.write(offset, write.data, { durable });
    });
    write.answered();
  }
}
