import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import { Cache } from "../../../services/cached/cache.ts";
import { ArchipelagoError } from "../../../services/common/contracts/errors.ts";
import { BUCKET_BYTES } from "../../../services/common/contracts/geometry.ts";
import { FROZEN, type ObjectRef, type ObjectStore } from "../../../services/common/contracts/object-store.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { SimPool } from "../../sim/sim-pool.ts";
import { GatedStore } from "../../support/gated-store.ts";
import { KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { readRange } from "../contract/object-store.ts";
import { simulatedStore } from "./harness.ts";

const object = { generation: 1, index: 0, epoch: 2 };
let blocker: ObjectStore;
let store: GatedStore;

async function openCache(pool = SimPool.create({ sizeBytes: MiB, objectCount: 16 }), dirtyAgeMs = 1e9) {
  const cache = new Cache(pool, store, { mode: "writeback", dirtyAgeMs, log: silentLogger });
  onTestFinished(() => cache.close());
  await cache.fence(object.generation, object.epoch);
  return cache;
}

const fill = (target: ObjectStore, bucket: number, byte: number, ref: ObjectRef = object, count = 1) =>
  target.write(ref, [{ offset: bucket * BUCKET_BYTES, data: Buffer.alloc(count * BUCKET_BYTES, byte) }]);
const byteOf = async (source: ObjectStore, bucket: number, ref: ObjectRef = object) =>
  (await readRange(source, ref, bucket * BUCKET_BYTES, BUCKET_BYTES))[0];
const held = (kind: "read" | "write") => until(`a held ${kind}`, () => store.heldCount(kind));

beforeEach(async () => {
  blocker = await simulatedStore();
  store = new GatedStore(blocker);
});

describe("loading", () => {
  it("shares one load among concurrent misses", async () => {
    const cache = await openCache();
    await fill(blocker, 0, 7, object, 4);
    expect(await Promise.all([0, 0, 0].map((bucket) => byteOf(cache, bucket)))).toEqual([7, 7, 7]);
    expect(store.calls.read).toHaveLength(1);
  });

  it("does not pass on a shared load's failure for a chunk that the sharer does not want", async () => {
    await blocker.fence(5, 6);
    await fill(blocker, 0, 7, { generation: 5, index: 0, epoch: 6 }, 16);
    const base = { generation: 5, index: 0, epoch: FROZEN };
    const cache = await openCache();
    const tooLong = readRange(cache, base, 0, 128 * KiB).catch((error) => error.code);
    expect(await Promise.all([tooLong, byteOf(cache, 3, base)])).toEqual(["corrupt", 7]);
  });

  it("never lets a fill overwrite a newer write, even one that is clean and evicted by then", async () => {
    const cache = await openCache();
    await fill(blocker, 0, 1);
    store.hold("read");
    const early = byteOf(cache, 0);
    await held("read");
    await fill(cache, 0, 2);
    await cache.flush(object);
    await fill(cache, 1, 9, object, 600);
    store.release("read");
    expect([await early, await byteOf(cache, 0)]).toEqual([1, 2]);
  });

  it("does not keep what it loaded before a zeroing", async () => {
    const cache = await openCache();
    await fill(blocker, 0, 1);
    store.hold("read");
    const early = byteOf(cache, 0);
    await held("read");
    await cache.write(object, [{ offset: 0, length: BUCKET_BYTES }]);
    store.release("read");
    expect([await early, await byteOf(cache, 0)]).toEqual([1, 0]);
  });

  it("evicts the bucket that was used longest ago", async () => {
    const cache = await openCache();
    for (let bucket = 1; bucket < 600; bucket++) await Promise.all([byteOf(cache, 0), byteOf(cache, bucket)]);
    const target = Buffer.alloc(1);
    expect([0, 1].map((bucket) => cache.tryRead(object, bucket * BUCKET_BYTES, target, 0, 1))).toEqual([
      true,
      false,
    ]);
    expect(store.calls.read).toHaveLength(600);
  });

  it("keeps to its limit on objects while bytes are to spare", async () => {
    const cache = await openCache();
    for (let index = 0; index < 50; index++) await fill(cache, 0, index, { ...object, index });
    expect(cache.stats().objects).toBe(16);
    for (let index = 0; index < 50; index++) expect(await byteOf(cache, 0, { ...object, index })).toBe(index);
  });
});

describe("write-back", () => {
  it("sends an object's buckets in one call, in offset order", async () => {
    const cache = await openCache();
    for (const bucket of [9, 2, 5]) await fill(cache, bucket, bucket);
    expect(store.calls.write).toHaveLength(0);
    await cache.flush(object);
    expect(
      store.calls.write.map(({ changes }) => changes.map(({ offset }) => offset / BUCKET_BYTES)),
    ).toEqual([[2, 5, 9]]);
  });

  it("takes a write to a bucket that is being written, keeps it dirty, and sends it only afterwards", async () => {
    const cache = await openCache();
    await fill(cache, 0, 1);
    store.hold("write");
    const firstFlush = cache.flush(object);
    await held("write");
    expect(cache.tryWrite(object, 0, Buffer.alloc(BUCKET_BYTES, 2), 0, BUCKET_BYTES)).toBe(true);
    const secondFlush = cache.flush(object);
    expect(await byteOf(blocker, 0)).toBe(1);
    expect(store.calls.write).toHaveLength(1);
    store.release("write");
    await Promise.all([firstFlush, secondFlush]);
    expect(await byteOf(blocker, 0)).toBe(2);
  });

  it("starts by itself once data is old", async () => {
    const cache = await openCache(undefined, 20);
    await fill(cache, 0, 1);
    await until("the write-back", () => cache.stats().dirtyBytes === 0);
    expect(await byteOf(blocker, 0)).toBe(1);
  });

  it("starts by itself once half the pool is dirty", async () => {
    const cache = await openCache();
    await fill(cache, 0, 1, object, 140);
    await until("the write-back", () => cache.stats().dirtyBytes === 0);
    expect(await byteOf(blocker, 139)).toBe(1);
  });

  it("keeps what a full store refuses, fails writers once the pool is full, and recovers", async () => {
    const cache = await openCache(SimPool.create({ sizeBytes: 256 * KiB, objectCount: 16 }));
    store.failure = new ArchipelagoError("no-space", "full");
    await fill(cache, 0, 1, object, 40);
    await expect(cache.flush(object)).rejects.toBe(store.failure);
    await expect(fill(cache, 40, 2, object, 40)).rejects.toBe(store.failure);
    expect(await cache.dirtyStatuses()).toMatchObject([{ error: "full" }]);
    expect([await byteOf(cache, 39), await byteOf(cache, 500)]).toEqual([1, 0]);

    store.failure = undefined;
    await fill(cache, 40, 2, object, 40);
    await cache.flush(object);
    expect([await byteOf(blocker, 39), await byteOf(blocker, 79)]).toEqual([1, 2]);
  });
});

describe("ownership", () => {
  it("forgets its buckets when another has had the generation in between", async () => {
    const cache = await openCache();
    await fill(cache, 0, 1);
    await cache.flush(object);
    await blocker.fence(object.generation, 3);
    await fill(blocker, 0, 2, { ...object, epoch: 3 });
    await cache.fence(object.generation, 4, { cachedSince: 4 });
    expect(await byteOf(cache, 0, { ...object, epoch: 4 })).toBe(2);
  });

  it("does not serve a frozen generation from buckets that it had while that was live", async () => {
    const cache = await openCache();
    await fill(cache, 0, 1);
    await cache.flush(object);
    await fill(blocker, 0, 2);
    expect(await byteOf(cache, 0, { ...object, epoch: FROZEN })).toBe(2);
  });

  it("stays warm through a freeze and a restart", async () => {
    const pool = SimPool.create({ sizeBytes: MiB, objectCount: 16 });
    const cache = await openCache(pool);
    await fill(cache, 0, 1);
    await cache.flush(object);
    await cache.freeze(object);
    const restarted = new Cache(pool.copy(), store, {
      mode: "writeback",
      dirtyAgeMs: 1e9,
      log: silentLogger,
    });
    onTestFinished(() => restarted.close());
    expect(await byteOf(restarted, 0, { ...object, epoch: FROZEN })).toBe(1);
    expect(store.calls.read).toHaveLength(0);
  });

  it("takes no more writes once the store has fenced it", async () => {
    const cache = await openCache();
    await fill(cache, 0, 1);
    await blocker.fence(object.generation, 3);
    await expect(cache.flush(object)).rejects.toMatchObject({ code: "fenced" });
    await expect(fill(cache, 1, 1)).rejects.toMatchObject({ code: "fenced" });
    expect(await byteOf(blocker, 0, { ...object, epoch: 3 })).toBe(0);
  });
});
