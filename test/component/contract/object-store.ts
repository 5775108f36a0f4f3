import { randomBytes } from "node:crypto";
import { beforeEach, expect, it } from "vitest";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT, OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import {
  ChunkState,
  FROZEN,
  type ObjectRef,
  type ObjectStore,
} from "../../../services/common/contracts/object-store.ts";

export async function readRange(store: ObjectStore, object: ObjectRef, offset: number, length: number) {
  const data = Buffer.alloc(length, 0xee);
  await store.read(object, [{ offset, data }]);
  return data;
}

/** `toEqual` on megabytes takes seconds, and prints them all. */
export function expectBytes(actual: Buffer, expected: Buffer): void {
  if (actual.equals(expected)) return;
  const at = actual.findIndex((byte, position) => byte !== expected[position]);
  expect.fail(`byte ${at} of ${actual.length} is ${actual[at]}, not ${expected[at]} (of ${expected.length})`);
}

/** What every object store must do, whether it is a blocker, a cache or a client of one. */
export function objectStoreContract(open: () => Promise<ObjectStore>): void {
  let store: ObjectStore;
  const object = { generation: 10, index: 3, epoch: 11 };
  const fenced = { code: "fenced" };

  /** Freezes a generation 5 with random data in object 3's first three chunks, and inherits the first two. */
  async function overBase() {
    const data = randomBytes(3 * CHUNK_BYTES);
    await store.fence(5, 6);
    await store.write({ generation: 5, index: 3, epoch: 6 }, [{ offset: 0, data }]);
    await store.flush({ generation: 5, epoch: 6 });
    const base = Array.from({ length: CHUNKS_PER_OBJECT }, (_, chunk) => (chunk < 2 ? 5 : 0));
    const expected = Buffer.concat([data.subarray(0, 2 * CHUNK_BYTES)], 4 * CHUNK_BYTES);
    return { clone: { ...object, base }, data, expected };
  }

  beforeEach(async () => {
    store = await open();
    await store.fence(object.generation, object.epoch);
  });

  it("reads zeros from an object that was never written", async () => {
    expectBytes(await readRange(store, object, 100, 10_000), Buffer.alloc(10_000));
    expect(await store.chunkStates(object)).toEqual(new Uint8Array(CHUNKS_PER_OBJECT));
  });

  it("reads back many extents of any alignment, with zeros between them", async () => {
    const extents = [1, 4095, 65_530, 200_000, OBJECT_BYTES - 700].map((offset) => ({
      offset,
      data: randomBytes(700),
    }));
    await store.write(object, extents);
    const expected = Buffer.alloc(OBJECT_BYTES);
    for (const { offset, data } of extents) data.copy(expected, offset);
    expectBytes(await readRange(store, object, 0, OBJECT_BYTES), expected);

    const targets = extents.map(({ offset }) => ({ offset, data: Buffer.alloc(700) }));
    await store.read(object, targets);
    expect(targets).toEqual(extents);
  });

  it("takes a whole object in one call", async () => {
    const data = randomBytes(OBJECT_BYTES);
    await store.write(object, [{ offset: 0, data }]);
    expectBytes(await readRange(store, object, 0, OBJECT_BYTES), data);
  });

  it("applies the changes of one call in order, and the same when repeated", async () => {
    const changes = [
      { offset: 0, data: Buffer.alloc(2 * CHUNK_BYTES, 1) },
      { offset: 10, length: 2 * CHUNK_BYTES },
      { offset: CHUNK_BYTES + 5, data: Buffer.alloc(5, 2) },
    ];
    const expected = Buffer.alloc(3 * CHUNK_BYTES)
      .fill(1, 0, 10)
      .fill(2, CHUNK_BYTES + 5, CHUNK_BYTES + 10);
    for (let round = 0; round < 2; round++) {
      await store.write(object, changes);
      expectBytes(await readRange(store, object, 0, expected.length), expected);
    }
  });

  it("keeps concurrent writes to parts of one bucket", async () => {
    const data = randomBytes(8192);
    const sectors = Array.from({ length: 16 }, (_, sector) => sector * 512);
    await Promise.all(
      sectors.map((offset) => store.write(object, [{ offset, data: data.subarray(offset, offset + 512) }])),
    );
    expectBytes(await readRange(store, object, 0, data.length), data);
  });

  it("does not use a buffer after its call has settled", async () => {
    const data = Buffer.alloc(4096, 7);
    await store.write(object, [{ offset: 0, data }]);
    data.fill(8);
    await store.flush(object);
    expectBytes(await readRange(store, object, 0, 4096), Buffer.alloc(4096, 7));
  });

  it("reads inherited chunks from the base, and only those that it names", async () => {
    const { clone, expected } = await overBase();
    expectBytes(await readRange(store, clone, 0, expected.length), expected);
  });

  it("copies up around a write and around a zeroing, and leaves the base alone", async () => {
    const { clone, data, expected } = await overBase();
    await store.write(clone, [
      { offset: 5000, data: Buffer.alloc(100, 9) },
      { offset: CHUNK_BYTES + 100, length: 9000 },
    ]);
    expected.fill(9, 5000, 5100).fill(0, CHUNK_BYTES + 100, CHUNK_BYTES + 9100);
    expectBytes(await readRange(store, clone, 0, expected.length), expected);

    await store.flush(clone);
    const frozen = { ...object, epoch: FROZEN };
    expectBytes(await readRange(store, frozen, 0, 2 * CHUNK_BYTES), expected.subarray(0, 2 * CHUNK_BYTES));
    expectBytes(await readRange(store, { ...frozen, generation: 5 }, 0, data.length), data);
  });

  it("hides the base behind a zeroed chunk, also once that is written again", async () => {
    const { clone, expected } = await overBase();
    await store.write(clone, [{ offset: 0, length: CHUNK_BYTES }]);
    await store.write(clone, [{ offset: 10, data: Buffer.alloc(10, 4) }]);
    expected.fill(0, 0, CHUNK_BYTES).fill(4, 10, 20);
    expectBytes(await readRange(store, clone, 0, expected.length), expected);
  });

  it("reports each chunk's state, flushed or not", async () => {
    const { clone } = await overBase();
    await store.write(clone, [
      { offset: CHUNK_BYTES, length: CHUNK_BYTES },
      { offset: 2 * CHUNK_BYTES + 1, data: Buffer.alloc(1, 1) },
    ]);
    const { Inherited, Zero, Owned } = ChunkState;
    expect([...(await store.chunkStates(clone)).subarray(0, 4)]).toEqual([Inherited, Zero, Owned, Inherited]);
  });

  it("lists the objects written in a generation, flushed or not", async () => {
    const indexes = [0, 7, 2 ** 28 - 1];
    for (const index of indexes)
      await store.write({ ...object, index }, [{ offset: 0, data: Buffer.alloc(4096, 1) }]);
    expect(await store.listObjects(object.generation)).toEqual(expect.arrayContaining(indexes));
    expect(await store.listObjects(999)).toEqual([]);
  });

  it("fails a frozen read of what is not there, in place of giving zeros", async () => {
    const { clone } = await overBase();
    const corrupt = { code: "corrupt" };
    await expect(readRange(store, { generation: 5, index: 4, epoch: FROZEN }, 0, 1)).rejects.toMatchObject(
      corrupt,
    );
    await expect(
      readRange(store, { generation: 5, index: 3, epoch: FROZEN }, 3 * CHUNK_BYTES, 1),
    ).rejects.toMatchObject(corrupt);
    await expect(readRange(store, { ...clone, index: 4 }, 0, 1)).rejects.toMatchObject(corrupt);
  });

  it("refuses a former epoch, also on objects that do not exist yet", async () => {
    await store.write(object, [{ offset: 0, data: Buffer.alloc(4096, 1) }]);
    await store.fence(object.generation, 20);
    const stale = [{ offset: 0, data: Buffer.alloc(4096, 2) }];
    await expect(store.write(object, stale)).rejects.toMatchObject(fenced);
    await expect(store.write({ ...object, index: 8 }, stale)).rejects.toMatchObject(fenced);
    await expect(store.write(object, [{ offset: 0, length: CHUNK_BYTES }])).rejects.toMatchObject(fenced);
    await expect(readRange(store, object, 0, 1)).rejects.toMatchObject(fenced);
    await expect(store.fence(object.generation, object.epoch)).rejects.toMatchObject(fenced);

    await store.fence(object.generation, 20);
    expectBytes(await readRange(store, { ...object, epoch: 20 }, 0, 4096), Buffer.alloc(4096, 1));
    expectBytes(await readRange(store, { ...object, epoch: 20, index: 8 }, 0, 4096), Buffer.alloc(4096));
  });

  it("refuses a write that no fence has admitted", async () => {
    const changes = [{ offset: 0, data: Buffer.alloc(4096, 2) }];
    await expect(store.write({ ...object, generation: 77 }, changes)).rejects.toMatchObject(fenced);
    await expect(store.write({ ...object, epoch: 12 }, changes)).rejects.toMatchObject(fenced);
    await expect(store.write({ ...object, epoch: FROZEN }, changes)).rejects.toMatchObject(fenced);
  });
}
