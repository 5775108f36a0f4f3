import { randomBytes } from "node:crypto";
import { beforeEach, expect, it } from "vitest";
import { CHUNK_BYTES } from "../../../services/common/contracts/geometry.ts";
import { ChunkState, FROZEN } from "../../../services/common/contracts/object-store.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { expectBytes, readRange } from "./object-store.ts";

const bytesOf = (text: string) => new TextEncoder().encode(text);
const textOf = (data?: Uint8Array) => data && new TextDecoder().decode(data);

/** What every blocker must do besides being an object store. */
export function blockerContract(open: () => Promise<Store>): void {
  let store: Store;
  const object = { generation: 10, index: 3, epoch: 11 };
  const frozen = { ...object, epoch: FROZEN };
  const data = randomBytes(4 * CHUNK_BYTES);

  beforeEach(async () => {
    store = await open();
    await store.fence(object.generation, object.epoch);
    await store.write(object, [{ offset: 0, data }]);
  });

  it("refuses a former attempt of the same epoch", async () => {
    await store.fence(object.generation, object.epoch + 1, { attempt: 2 });
    const late = store.write({ ...object, epoch: object.epoch + 1, attempt: 1 }, [
      { offset: 0, length: 4096 },
    ]);
    await expect(late).rejects.toMatchObject({ code: expect.stringMatching(/fenced|unavailable/) });
    await expect(store.fence(object.generation, object.epoch + 1, { attempt: 1 })).rejects.toMatchObject({
      code: "fenced",
    });
    expectBytes(await readRange(store, frozen, 0, data.length), data);
  });

  it("swaps a record only from its present version", async () => {
    expect(await store.readRecord("r", 0)).toEqual({ version: 0 });
    expect(await store.swapRecord("r", 0, bytesOf("one"))).toBe(true);
    expect(await store.swapRecord("r", 1, bytesOf("two"))).toBe(true);
    for (const version of [0, 1, 3])
      expect(await store.swapRecord("r", version, bytesOf("stale"))).toBe(false);
    const record = await store.readRecord("r", 1);
    expect([record.version, textOf(record.data)]).toEqual([2, "two"]);
    expect(await store.readRecord("r", 2)).toEqual({ version: 2 });
  });

  it("counts every increment of concurrent swappers exactly once", async () => {
    const increment = async () => {
      for (;;) {
        const record = await store.readRecord("n", 0);
        if (await store.swapRecord("n", record.version, bytesOf(`${Number(textOf(record.data) ?? 0) + 1}`)))
          return;
      }
    };
    await Promise.all(
      Array.from({ length: 4 }, async () => {
        for (let count = 0; count < 10; count++) await increment();
      }),
    );
    expect(textOf((await store.readRecord("n", 0)).data)).toBe("40");
  });

  it("stores, lists and removes blobs", async () => {
    await store.writeBlob("b", bytesOf("hello, world"));
    expect(textOf(await store.readBlob("b", 7, 3))).toBe("wor");
    expect(textOf(await store.readBlob("b", 0))).toBe("hello, world");
    await expect(store.readBlob("b", 7, 30)).rejects.toMatchObject({ code: "corrupt" });
    expect(await store.listBlobs()).toEqual(["b"]);
    await store.removeBlob("b");
    expect(await store.removeBlob("b")).toBe(0);
    await expect(store.readBlob("b", 0)).rejects.toMatchObject({ code: "corrupt" });
  });

  it("gives back the space of what is zeroed", async () => {
    await store.write(object, [{ offset: CHUNK_BYTES / 2, length: 2.5 * CHUNK_BYTES }]);
    const status = await store.statObject(object, true);
    const { Owned, Zero } = ChunkState;
    expect([...status!.states.subarray(0, 4)]).toEqual([Owned, Zero, Zero, Owned]);
    expect(status!.dataBytes).toBeLessThanOrEqual(2 * CHUNK_BYTES);
  });

  it("prunes the chunks that are not kept, which then fail to read", async () => {
    expect(await store.prune(object, 0b0101n)).toBe(2 * CHUNK_BYTES);
    expect(await store.prune(object, 0b0101n)).toBe(0);
    expectBytes(
      await readRange(store, frozen, 2 * CHUNK_BYTES, CHUNK_BYTES),
      data.subarray(2 * CHUNK_BYTES, 3 * CHUNK_BYTES),
    );
    await expect(readRange(store, frozen, CHUNK_BYTES, 1)).rejects.toMatchObject({ code: "corrupt" });
    expect(await store.prune(object, 0n)).toBeGreaterThanOrEqual(2 * CHUNK_BYTES);
    expect(await store.statObject(object, false)).toBeUndefined();
  });

  it("fences the writer of a generation that it removes", async () => {
    expect(await store.listGenerations()).toEqual([object.generation]);
    expect(await store.removeGeneration(object.generation)).toBeGreaterThanOrEqual(data.length);
    await expect(store.write(object, [{ offset: 0, data }])).rejects.toMatchObject({ code: "fenced" });
    expect(await store.listGenerations()).toEqual([]);
    expect(await store.removeGeneration(object.generation)).toBe(0);
  });
}
