import fc from "fast-check";
import { expect } from "vitest";
import type { FlashPolicy } from "../../../services/cached/flash/block-store.ts";
import type { FlashTier } from "../../../services/cached/flash/flash-tier.ts";
import type { BlockDevice } from "../../../services/common/contracts/block-device.ts";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { Stack, StackParts } from "../../../services/launch/serve/stack.ts";
import { SimFlash, tierOn } from "../../sim/sim-flash.ts";
import { SimPool } from "../../sim/sim-pool.ts";
import { Random } from "../../support/random.ts";
import { KiB } from "../../support/units.ts";
import { expectBytes } from "../contract/object-store.ts";
import { LOCAL, read, stackOn, withDevice, write } from "./harness.ts";

const TINY_POOL = { sizeBytes: 256 * KiB, objectCount: 4 };
const POOL_OVER_FLASH = { sizeBytes: 128 * KiB, objectCount: 4 };
/** A policy puts a tiny flash tier under the cache. */
type Caching = boolean | FlashPolicy;
export const flashCounts = { hits: 0 };
/** The buffers model each volume from here on, which puts an object's edge within a few chunks. */
const START = OBJECT_BYTES - 4 * CHUNK_BYTES;
const SPAN = 10 * CHUNK_BYTES;

interface Modelled {
  name: string;
  readonly kind: "volume" | "snapshot";
  readonly origin?: Modelled;
  bytes: Buffer;
  device?: BlockDevice;
}

/** The product beside plain buffers. Each method does one thing to both, and compares. */
class Pair {
  stack!: Stack;
  entries: Modelled[] = [];
  #nameCount = 0;
  readonly #store: StackParts["store"];
  readonly #pool: SimPool | undefined;
  readonly #policy: FlashPolicy | undefined;
  readonly #devices = [new SimFlash(512 * KiB), new SimFlash(512 * KiB, 4096)];
  #flash: FlashTier | undefined;

  constructor(store: StackParts["store"], cached: Caching) {
    this.#store = store;
    this.#policy = typeof cached === "string" ? cached : undefined;
    this.#pool = cached ? SimPool.create(this.#policy ? POOL_OVER_FLASH : TINY_POOL) : undefined;
  }

  async start() {
    this.#flash = this.#policy && (await tierOn(this.#store, this.#devices, this.#policy));
    this.stack = await stackOn(this.#store, this.#pool, "boot", this.#flash);
  }

  async stop() {
    for (const entry of this.entries) this.disconnect(entry);
    await this.stack.close();
    await this.#flash?.close();
    flashCounts.hits += this.#flash?.hits ?? 0;
  }

  pick(choice: number, kind?: Modelled["kind"]): Modelled | undefined {
    const fitting = this.entries.filter((entry) => !kind || entry.kind === kind);
    return fitting[choice % fitting.length];
  }

  async connect(entry: Modelled) {
    return (entry.device ??= await this.stack.volumes.open(entry.name, LOCAL));
  }

  disconnect(entry: Modelled) {
    entry.device?.close();
    entry.device = undefined;
  }

  newName() {
    return `n${this.#nameCount++}`;
  }

  add(kind: Modelled["kind"], bytes: Buffer, origin?: Modelled) {
    const name = this.newName();
    this.entries.push({ name, kind, origin, bytes: Buffer.from(bytes) });
    return name;
  }

  async compare({ name, bytes }: Modelled) {
    await withDevice(this.stack, name, async (device) => {
      expect(device.sizeBytes).toBe(START + bytes.length);
      expectBytes(await read(device, START, bytes.length), bytes);
      let at = 0;
      for (const run of await device.allocation(START, bytes.length, 100)) {
        if (run.zero) expectBytes(bytes.subarray(at, at + run.length), Buffer.alloc(run.length));
        at += run.length;
      }
      expect(at).toBe(bytes.length);
    });
  }
}

const choice = fc.nat(20);
const position = fc
  .tuple(fc.constantFrom(1, 512, 4096, CHUNK_BYTES), fc.integer({ min: 0, max: SPAN }))
  .map(([unit, at]) => at - (at % unit));
const size = position.map((at) => at || SPAN);

/** Two positions as a range inside the entry that is not empty. */
function rangeIn({ bytes }: Modelled, a: number, b: number) {
  const from = Math.min(a, b, bytes.length - 1);
  return [from, Math.min(Math.max(a, b, from + 1), bytes.length)];
}

function command<Arguments extends unknown[]>(
  name: string,
  inputs: { [Index in keyof Arguments]: fc.Arbitrary<Arguments[Index]> },
  run: (pair: Pair, ...args: Arguments) => Promise<unknown>,
) {
  return fc.tuple<Arguments>(...inputs).map((args) => ({
    check: () => true,
    run: async (_: object, pair: Pair) => void (await run(pair, ...args)),
    toString: () => `${name}(${args.join(", ")})`,
  }));
}

/** A command on one entry of a kind, which does nothing while there is none. */
function commandOn<Arguments extends unknown[]>(
  kind: Modelled["kind"] | undefined,
  name: string,
  inputs: { [Index in keyof Arguments]: fc.Arbitrary<Arguments[Index]> },
  run: (pair: Pair, entry: Modelled, ...args: Arguments) => Promise<unknown>,
) {
  return command<[number, ...Arguments]>(name, [choice, ...inputs], async (pair, which, ...args) => {
    const entry = pair.pick(which, kind);
    if (entry) await run(pair, entry, ...args);
  });
}

const writeCommand = commandOn(
  "volume",
  "write",
  [position, position, fc.nat()],
  async (pair, volume, a, b, seed) => {
    const [from, to] = rangeIn(volume, a, seed % 2 ? b : a + (b % 9000));
    const data = new Random(seed).bytes(to - from);
    await write(await pair.connect(volume), START + from, data);
    data.copy(volume.bytes, from);
  },
);

const snapshotCommand = commandOn("volume", "snapshot", [], (pair, volume) =>
  pair.stack.admin.snapshot(volume.name, pair.add("snapshot", volume.bytes, volume)),
);

const commands = [
  ...Array(5).fill(writeCommand),
  snapshotCommand,
  snapshotCommand,
  command("create", [size], (pair, length) =>
    pair.stack.admin.create(pair.add("volume", Buffer.alloc(length)), START + length),
  ),
  commandOn("volume", "trim", [position, position, fc.boolean()], async (pair, volume, a, b, allocate) => {
    const [from, to] = rangeIn(volume, a, b);
    await (
      await pair.connect(volume)
    ).zero(START + from, to - from, { durable: false, allocate: allocate && a < b });
    volume.bytes.fill(0, from, to);
  }),
  commandOn(undefined, "read", [position, position], async (pair, entry, a, b) => {
    const [from, to] = rangeIn(entry, a, b);
    expectBytes(
      await read(await pair.connect(entry), START + from, to - from),
      entry.bytes.subarray(from, to),
    );
  }),
  commandOn(undefined, "compare", [], (pair, entry) => pair.compare(entry)),
  commandOn("volume", "flush", [], async (pair, volume) => (await pair.connect(volume)).flush()),
  commandOn("snapshot", "clone", [], (pair, snapshot) =>
    pair.stack.admin.clone(snapshot.name, pair.add("volume", snapshot.bytes, snapshot)),
  ),
  commandOn("snapshot", "rollback", [], async (pair, snapshot) => {
    const volume = pair.entries.find((entry) => entry.origin === snapshot || entry === snapshot.origin);
    if (!volume) return;
    pair.disconnect(volume);
    await pair.stack.admin.rollback(volume.name, snapshot.name);
    volume.bytes = Buffer.from(snapshot.bytes);
  }),
  commandOn("volume", "resize", [size], async (pair, volume, wanted) => {
    const length = wanted < volume.bytes.length ? Math.ceil(wanted / CHUNK_BYTES) * CHUNK_BYTES : wanted;
    pair.disconnect(volume);
    await pair.stack.admin.resize(volume.name, START + length, true);
    volume.bytes = Buffer.concat([volume.bytes], length);
  }),
  commandOn(undefined, "rename", [], (pair, entry) =>
    pair.stack.admin.rename(entry.name, (entry.name = pair.newName())),
  ),
  commandOn(undefined, "remove", [], async (pair, entry) => {
    pair.disconnect(entry);
    await pair.stack.admin.remove(entry.name);
    pair.entries = pair.entries.filter((other) => other !== entry);
  }),
  commandOn("snapshot", "diff", [choice], async (pair, from, other) => {
    const to = pair.pick(other, "snapshot")!;
    const patched = Buffer.concat([from.bytes], to.bytes.length);
    for await (const { offset, length, zero } of pair.stack.admin.diff(from.name, to.name)) {
      const [start, end] = [offset - START, Math.min(offset - START + length, patched.length)];
      if (start < end) patched.fill(zero ? 0 : to.bytes.subarray(start, end), start, end);
    }
    expectBytes(patched, to.bytes);
  }),
  command("gc", [], (pair) => pair.stack.admin.gc()),
  command("restart", [], (pair) => pair.stop().then(() => pair.start())),
];

export async function agreeOn(
  store: StackParts["store"],
  cached: Caching,
  steps: Iterable<fc.AsyncCommand<object, Pair>>,
) {
  const pair = new Pair(store, cached);
  await pair.start();
  try {
    await pair.stack.admin.create(pair.add("volume", Buffer.alloc(SPAN)), START + SPAN);
    await fc.asyncModelRun(() => ({ model: {}, real: pair }), steps);
    await pair.stack.admin.gc();
    expect((await pair.stack.admin.fsck()).problems).toEqual([]);
    // Without the cache, which could hide what the store lacks.
    await pair.stop();
    pair.stack = await stackOn(store);
    for (const entry of pair.entries) await pair.compare(entry);

    for (const { name } of pair.entries) await pair.stack.admin.remove(name);
    await pair.stack.admin.gc();
    expect(await store.listGenerations()).toEqual([]);
    expect((await store.listBlobs()).filter((blob) => !blob.startsWith("catalog"))).toEqual([]);
  } finally {
    await pair.stop();
  }
}

export const steps = fc.commands(commands, { maxCommands: 120, size: "max" });
export const runs = (count: number) => ({
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.SEEDS ?? count),
});
