import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { FLASH_POLICIES, type FlashPolicy } from "../../../services/cached/flash/block-store.ts";
import { failedDevice } from "../../../services/cached/flash/device.ts";
import type { FlashTier } from "../../../services/cached/flash/flash-tier.ts";
import { BUCKET_BYTES } from "../../../services/common/contracts/geometry.ts";
import { FROZEN, type ObjectRef, type ObjectStore } from "../../../services/common/contracts/object-store.ts";
import { SimFlash, tierOn } from "../../sim/sim-flash.ts";
import { Random } from "../../support/random.ts";
import { MiB } from "../../support/units.ts";
import { readRange } from "../contract/object-store.ts";
import { simulatedStore } from "../engine/harness.ts";

const live = (epoch: number, index = 0): ObjectRef => ({ generation: 1, index, epoch });
const frozen = (index = 0) => live(FROZEN, index);
let store: ObjectStore;
let device: SimFlash;

const put = (target: ObjectStore, ref: ObjectRef, bucket: number, byte: number) =>
  target.write(ref, [{ offset: bucket * BUCKET_BYTES, data: Buffer.alloc(BUCKET_BYTES, byte) }]);
const byteOf = async (tier: FlashTier, ref: ObjectRef, bucket = 0) =>
  (await readRange(tier, ref, bucket * BUCKET_BYTES, BUCKET_BYTES))[BUCKET_BYTES - 1];
const offer = (tier: FlashTier, ref: ObjectRef, bucket: number, byte: number, wasReused = true) =>
  tier.offer(ref, bucket, { buffer: Buffer.alloc(BUCKET_BYTES, byte), start: 0 }, wasReused);
const settled = (tier: FlashTier) => tier.parts[0].store.finishWrites();

async function open(policy: FlashPolicy, options = {}) {
  const tier = await tierOn(store, [device], policy, options);
  onTestFinished(() => tier.parts[0].medium.close());
  return tier;
}

/** Epoch 2 has written a 1, and the flash has it. */
async function withOne(policy: FlashPolicy) {
  const tier = await open(policy);
  await tier.fence(1, 2);
  await put(tier, live(2), 0, 1);
  offer(tier, live(2), 0, 1);
  await settled(tier);
  return tier;
}

beforeEach(async () => {
  store = await simulatedStore();
  device = new SimFlash(4 * MiB);
});

describe.each(FLASH_POLICIES)("with the policy %s", (policy) => {
  it("is warm after a clean stop, for the owner that follows", async () => {
    await (await withOne(policy)).close();
    const tier = await open(policy);
    await tier.fence(1, 5, { follows: 2 });
    expect([await byteOf(tier, live(5)), tier.hits]).toEqual([1, 1]);
  });

  it("serves nothing that was overwritten or trimmed, before or after a restart", async () => {
    let tier = await withOne(policy);
    await put(tier, live(2), 1, 1);
    offer(tier, live(2), 1, 1);
    await put(tier, live(2), 0, 2);
    await tier.write(live(2), [{ offset: BUCKET_BYTES, length: BUCKET_BYTES }]);
    expect([await byteOf(tier, live(2)), await byteOf(tier, live(2), 1)]).toEqual([2, 0]);
    await tier.close();
    tier = await open(policy);
    await tier.fence(1, 3, { follows: 2 });
    expect([await byteOf(tier, live(3)), await byteOf(tier, live(3), 1)]).toEqual([2, 0]);
  });

  it("serves nothing that changed while the volume was elsewhere", async () => {
    const tier = await withOne(policy);
    await store.fence(1, 3);
    await put(store, live(3), 0, 2);
    await tier.fence(1, 4, { follows: 3 });
    expect(await byteOf(tier, live(4))).toBe(2);
  });

  it("does not take a live generation's buckets for those that another owner froze", async () => {
    const tier = await withOne(policy);
    await store.fence(1, 3);
    await put(store, live(3), 0, 2);
    expect(await byteOf(tier, frozen())).toBe(2);
  });

  it("forgets live data in a crash, whenever its checkpoint was", async () => {
    const crashed = await withOne(policy);
    await crashed.parts[0].save();
    await put(crashed, live(2), 0, 2);
    device.losePower(new Random(1));
    const tier = await open(policy);
    await tier.fence(1, 3, { follows: 2 });
    expect(await byteOf(tier, live(3))).toBe(2);
  });

  it("keeps frozen data through a crash, and no version from before it froze", async () => {
    for (let seed = 0; seed < 20; seed++) {
      [store, device] = [await simulatedStore(), new SimFlash(MiB)];
      const crashed = await withOne(policy);
      await device.sync();
      await put(crashed, live(2), 0, 2);
      offer(crashed, live(2), 0, 2);
      crashed.freeze(live(2));
      await crashed.parts[0].save();
      device.losePower(new Random(seed));
      const tier = await open(policy);
      expect([await byteOf(tier, frozen()), tier.hits]).toEqual([2, 1]);
    }
  });

  it("serves no older version after a write to the flash has failed", async () => {
    const tier = await withOne(policy);
    device.before = (call) => {
      if (call === "write") throw new Error("EIO");
    };
    await put(tier, live(2), 0, 2);
    offer(tier, live(2), 0, 2);
    expect(await byteOf(tier, live(2))).toBe(2);
    await settled(tier);
    expect(await byteOf(tier, live(2))).toBe(2);
    expect(tier.parts[0].medium.counters.errors).toBeGreaterThan(0);
  });

  it("goes on without a device that had failed before the start", async () => {
    const tier = await tierOn(store, [failedDevice("EIO") as SimFlash], policy);
    await tier.fence(1, 2);
    await put(tier, live(2), 0, 1);
    offer(tier, live(2), 0, 1);
    await put(tier, live(2), 0, 2);
    expect(await byteOf(tier, live(2))).toBe(2);
    await tier.close();
    expect(tier.parts[0].medium.counters.errors).toBeGreaterThan(0);
  });

  it("serves no older version whose key was misread when it was overwritten", async () => {
    const tier = await withOne(policy);
    const keyAt = device.bytes.indexOf(Buffer.alloc(BUCKET_BYTES, 1)) - 20;
    const stored = device.bytes[keyAt];
    device.bytes[keyAt] ^= 1;
    await put(tier, live(2), 0, 2);
    await settled(tier);
    device.bytes[keyAt] = stored;
    expect(await byteOf(tier, live(2))).toBe(2);
  });

  it("starts cold for another store, and for one that was restored", async () => {
    await (await withOne(policy)).close();
    for (const options of [{ storeId: "other" }, { nextId: 2 }]) {
      const tier = await open(policy, options);
      await tier.fence(1, 2, { follows: 2 });
      expect([await byteOf(tier, live(2)), tier.hits]).toEqual([1, 0]);
    }
  });

  it("takes a damaged record, a failing device and one that hangs for misses", async () => {
    await (await withOne(policy)).close();
    vi.useFakeTimers({ toFake: ["setInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    const reopen = async () => {
      const tier = await open(policy);
      await tier.fence(1, 2, { follows: 2 });
      return { tier, counters: tier.parts[0].medium.counters };
    };
    const [hanging, failing, damaged] = [await reopen(), await reopen(), await reopen()];

    device.defer = () => {};
    const reading = byteOf(hanging.tier, live(2));
    await vi.advanceTimersByTimeAsync(3000);
    expect([await reading, await byteOf(hanging.tier, live(2)), hanging.counters.errors]).toEqual([1, 1, 2]);
    device.defer = setImmediate;

    device.before = () => expect.fail("EIO");
    expect([await byteOf(failing.tier, live(2)), failing.counters.errors]).toEqual([1, 1]);
    device.before = () => {};

    device.bytes[device.bytes.indexOf(Buffer.alloc(BUCKET_BYTES, 1)) + BUCKET_BYTES - 1] = 9;
    expect([await byteOf(damaged.tier, live(2)), damaged.counters.corruptions]).toEqual([1, 1]);
  });
});

describe("the log", () => {
  /** A store with nothing to do. */
  const blank = { read: async () => {} } as unknown as ObjectStore;

  async function offerAll(tier: FlashTier, index: number, count: number, wasReused = true) {
    for (let bucket = 0; bucket < count; bucket++) {
      offer(tier, frozen(index), bucket, 7, wasReused);
      await new Promise(setImmediate);
    }
  }

  beforeEach(() => void (store = blank));

  it("reads neighbours that were written together in one go, and nothing for a miss", async () => {
    const tier = await open("log");
    await offerAll(tier, 0, 200);
    device.calls.read = 0;
    await readRange(tier, frozen(), 0, 32 * BUCKET_BYTES);
    expect([tier.hits, device.calls.read]).toEqual([32, 1]);
    await readRange(tier, frozen(1), 0, 200 * BUCKET_BYTES);
    expect(device.calls.read).toBeLessThan(5);
  });

  it("keeps the entries that are read when it comes round, at little cost", async () => {
    const tier = await open("log");
    await offerAll(tier, 0, 20);
    for (let index = 1; index <= 40; index++) {
      await offerAll(tier, index, 100);
      tier.hits = 0;
      for (let bucket = 0; bucket < 20; bucket++) await byteOf(tier, frozen(), bucket);
    }
    expect(tier.hits).toBeGreaterThan(15);
    const [{ medium, counters }] = tier.parts;
    expect(medium.counters.writtenBytes / BUCKET_BYTES / counters.admitted).toBeLessThan(1.1);
    tier.hits = 0;
    await readRange(tier, frozen(1), 0, 100 * BUCKET_BYTES);
    expect(tier.hits).toBe(0);
  });

  it("serves nothing of the last lap from a segment whose write has failed", async () => {
    store = await simulatedStore();
    const tier = await withOne("log");
    // Every place on the device gets the old version.
    for (let done = 0; done < device.sizeBytes; done += BUCKET_BYTES) {
      await put(tier, live(2), 0, 1);
      offer(tier, live(2), 0, 1);
      await settled(tier);
    }
    device.before = (call) => {
      if (call === "write") throw new Error("EIO");
    };
    await put(tier, live(2), 0, 2);
    offer(tier, live(2), 0, 2);
    for (let bucket = 1; bucket < 100; bucket++) offer(tier, live(2), bucket, 0);
    await settled(tier);
    expect(await byteOf(tier, live(2))).toBe(2);
  });

  it("admits a scan only when it comes by again", async () => {
    device = new SimFlash(16 * MiB);
    const tier = await open("log");
    await offerAll(tier, 0, 1024, false);
    expect(tier.parts[0].counters.admitted).toBe(7);
    await offerAll(tier, 0, 1024, false);
    expect(tier.parts[0].counters.admitted).toBeGreaterThan(1000);
  });

  it("knows a scan whose requests finish out of order", async () => {
    const tier = await open("log");
    for (const quarter of [1, 3, 0, 2])
      for (let bucket = 0; bucket < 256; bucket++) offer(tier, frozen(), 256 * quarter + bucket, 7, false);
    expect(tier.parts[0].counters.scans).toBe(1024 - 7);
  });

  it("stops admitting once an hour's share of its budget is written", async () => {
    const tier = await open("log", { budgetBytesPerDay: 24 * MiB });
    await offerAll(tier, 0, 1000);
    expect(tier.parts[0].medium.counters.writtenBytes).toBeLessThan(1.5 * MiB);
    expect(tier.parts[0].counters.overBudget).toBeGreaterThan(500);
  });
});
