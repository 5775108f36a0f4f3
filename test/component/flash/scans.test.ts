import { describe, expect, it, onTestFinished, vi } from "vitest";
import { BucketTable } from "../../../services/cached/pool/bucket-table.ts";
import { ReadAhead } from "../../../services/vlmcd/io/read-ahead.ts";
import { Random } from "../../support/random.ts";
import { hitRatio, TRACES } from "../../support/traces.ts";
import { KiB, MiB } from "../../support/units.ts";
import { read, simulatedStore, stackOn, withDevice } from "../engine/harness.ts";

const BUCKETS = 2048;

describe("the RAM tier", () => {
  it("keeps a hot set while a scan passes, which LRU does not", () => {
    expect(hitRatio("s3fifo", BUCKETS, TRACES["a hot set, during a scan"])).toBeGreaterThan(0.97);
    expect(hitRatio("lru", BUCKETS, TRACES["a hot set, during a scan"])).toBeLessThan(0.7);
  });

  it("lets a new hot set in", () => {
    expect(hitRatio("s3fifo", BUCKETS, TRACES["a hot set that moves"])).toBeGreaterThan(0.75);
  });
});

describe("reading ahead", () => {
  function follow(offsets: number[]) {
    const loads: [number, number][] = [];
    const ahead = new ReadAhead(
      () => MiB,
      (offset, length) => loads.push([offset, length]),
    );
    for (const offset of offsets) ahead.note(offset, 4 * KiB);
    return loads;
  }

  it("follows two readers among random reads, and asks for each byte once", () => {
    const random = new Random(1);
    const far = 2 ** 40;
    const offsets = Array.from({ length: 2000 }, (_, n) => [
      n * 4 * KiB,
      far + n * 4 * KiB,
      2 * far + random.below(1e6) * 4 * KiB,
    ]);
    const loads = follow(offsets.flat());
    for (const start of [0, far]) {
      const own = loads.filter(([offset]) => offset >= start && offset < start + far);
      own.slice(1).forEach(([offset], n) => expect(offset).toBe(own[n][0] + own[n][1]));
      expect(own.at(-1)![0] + own.at(-1)![1] - start).toBeGreaterThan(2000 * 4 * KiB);
    }
    expect(loads.filter(([offset]) => offset >= 2 * far)).toEqual([]);
  });

  it("counts no use of a bucket for a read that overtakes it", async () => {
    const stack = await stackOn(await simulatedStore(), { sizeBytes: 8 * MiB, objectCount: 16 });
    const touch = vi.spyOn(BucketTable.prototype, "touch");
    onTestFinished(() => touch.mockRestore());
    await stack.admin.create("disk", MiB);
    await withDevice(stack, "disk", async (device) => {
      await device.write(0, Buffer.alloc(8 * KiB, 1), { durable: true });
      touch.mockClear();
      expect(device.tryRead(0, Buffer.alloc(12 * KiB), 0, 12 * KiB)).toBe(false);
      expect(touch).not.toHaveBeenCalled();
      expect(device.tryRead(0, Buffer.alloc(8 * KiB), 0, 8 * KiB)).toBe(true);
      expect(touch).toHaveBeenCalledTimes(2);
    });
    await stack.close();
  });

  it("loads a clone's own and inherited chunks in few reads, and none of its holes", async () => {
    const store = await simulatedStore();
    const uncached = await stackOn(store);
    await uncached.admin.create("base", 9 * MiB);
    const content = Buffer.alloc(9 * MiB).fill("base", 0, 6 * MiB);
    await withDevice(uncached, "base", (device) =>
      device.write(0, content.subarray(0, 6 * MiB), { durable: true }),
    );
    await uncached.admin.snapshot("base", "image");
    await uncached.admin.clone("image", "clone");
    content.fill("own", MiB, 2 * MiB);
    await withDevice(uncached, "clone", (device) =>
      device.write(MiB, content.subarray(MiB, 2 * MiB), { durable: true }),
    );
    await uncached.close();

    const stack = await stackOn(store, { sizeBytes: 32 * MiB, objectCount: 16 });
    const before = store.stats();
    await withDevice(stack, "clone", async (device) => {
      for (let at = 0; at < content.length; at += 4 * KiB)
        expect((await read(device, at, 4 * KiB)).equals(content.subarray(at, at + 4 * KiB))).toBe(true);
    });
    await stack.close();
    expect(store.stats().readBytes - before.readBytes).toBe(6 * MiB);
    expect(store.stats().reads - before.reads).toBeLessThan(60);
  });
});
