import { beforeEach, describe, expect, it } from "vitest";
import { listOpenObjects } from "../../../services/blocker/rados/generations.ts";
import { OPEN_OBJECTS_MAX } from "../../../services/blocker/rados/owned-generation.ts";
import { CHUNK_BYTES } from "../../../services/common/contracts/geometry.ts";
import { FROZEN } from "../../../services/common/contracts/object-store.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { forEachConcurrently } from "../../../services/common/platform/concurrency.ts";
import { readRange } from "../../component/contract/object-store.ts";
import { atEveryCall, steppedBlocker, type SteppedPool } from "./stepped-pool.ts";
import { describeCeph, TestStore } from "./stores.ts";

const FENCED = { code: "fenced" };

describeCeph("two blockers on one store", () => {
  let store: TestStore;
  let pool: SteppedPool;
  let former: Store;
  let successor: Store;
  let generation = 0;

  beforeEach(async () => {
    store = new TestStore();
    ({ pool, blocker: former } = await steppedBlocker(store));
    successor = await store.open();
  });

  const begin = () => former.fence(++generation, 1);
  const write = (blocker: Store, epoch: number, chunk: number, byte: number, index = 0) =>
    blocker.write({ generation, index, epoch }, [{ offset: chunk * CHUNK_BYTES, data: Buffer.of(byte) }]);
  /** The first byte of each of three chunks. */
  async function read(blocker: Store, epoch: number, index = 0) {
    const data = await readRange(blocker, { generation, index, epoch }, 0, 3 * CHUNK_BYTES);
    return [0, 1, 2].map((chunk) => data[chunk * CHUNK_BYTES]);
  }

  describe("a former owner", () => {
    it("changes nothing and gets no answer, on objects that its successor has not touched", async () => {
      await begin();
      await write(former, 1, 0, 1, 1);
      await former.fence(generation, 2);
      await write(former, 2, 0, 1, 0);
      await successor.fence(generation, 3);
      // One that is open, one that is not, and one that does not exist.
      for (const index of [0, 1, 2]) {
        await expect(read(former, 2, index)).rejects.toMatchObject(FENCED);
        await expect(former.chunkStates({ generation, index, epoch: 2 })).rejects.toMatchObject(FENCED);
        await expect(write(former, 2, 0, 9, index)).rejects.toMatchObject(FENCED);
        expect(await read(successor, 3, index)).toEqual([index < 2 ? 1 : 0, 0, 0]);
      }
      expect(await store.dataObjects()).toHaveLength(2);
    });

    it.each([
      ["a later attempt", 1],
      ["the same attempt", 0],
    ])("is shut out by %s of its own epoch", async (_, attempt) => {
      await begin();
      await write(former, 1, 0, 1);
      await successor.fence(generation, 1, { attempt });
      await expect(write(former, 1, 0, 9)).rejects.toMatchObject(FENCED);
      expect(await readRange(successor, { generation, index: 0, epoch: 1, attempt }, 0, 1)).toEqual(
        Buffer.of(1),
      );
    });

    it("is shut out by epoch 10 as by epoch 9", async () => {
      await former.fence(++generation, 9);
      await write(former, 9, 0, 1);
      await successor.fence(generation, 10);
      await expect(write(former, 9, 0, 9)).rejects.toMatchObject(FENCED);
      await write(successor, 10, 0, 2);
    });

    it("costs a fence no more than its open objects, and still cannot write the others", async () => {
      await begin();
      const indexes = Array.from({ length: OPEN_OBJECTS_MAX + 100 }, (_, index) => index);
      await forEachConcurrently(indexes, 32, (index) => write(former, 1, 0, 1, index));
      await write(former, 1, 1, 2);
      expect(await read(former, 1), "an object that was closed and opened again").toEqual([1, 2, 0]);
      expect(await listOpenObjects(pool, generation)).toHaveLength(OPEN_OBJECTS_MAX);

      const next = await steppedBlocker(store);
      await next.blocker.fence(generation, 2);
      expect(next.pool.calls.filter((call) => call.includes("arch.object."))).toHaveLength(OPEN_OBJECTS_MAX);
      expect(await listOpenObjects(pool, generation)).toEqual([]);
      await forEachConcurrently(indexes, 32, (index) =>
        expect(write(former, 1, 0, 9, index)).rejects.toMatchObject(FENCED),
      );
      expect((await successor.listObjects(generation)).sort((a, b) => a - b)).toEqual(indexes);
    });
  });

  it("writes back to an open object with one operation, whatever the changes", async () => {
    await begin();
    await write(former, 1, 0, 1);
    pool.calls.length = 0;
    const changes = [1, 5, 9].map((chunk) => ({ offset: chunk * CHUNK_BYTES, data: Buffer.alloc(4096, 2) }));
    await former.write({ generation, index: 0, epoch: 1 }, [...changes, { offset: 0, length: CHUNK_BYTES }]);
    expect(pool.calls).toEqual([`write arch.object.${generation}.0`]);
  });

  describe("a blocker that freezes at any call and wakes up later", () => {
    const WRITES = [
      ["overwrites a chunk", "open", 0],
      ["adds a chunk", "open", 1],
      ["opens the object", "closed", 0],
      ["creates the object", "absent", 0],
    ] as const;

    /** Leaves `former` the owner with epoch 2. */
    async function beginWith(object: "open" | "closed" | "absent") {
      await begin();
      if (object === "closed") await write(former, 1, 0, 1);
      await former.fence(generation, 2);
      if (object === "open") await write(former, 2, 0, 1);
    }

    it.each(WRITES)("changes nothing after a takeover, while it %s", (_, object, chunk) =>
      atEveryCall(async (count) => {
        await beginWith(object);
        const look = async () => ({
          status: await successor.statObject({ generation, index: 0 }, true),
          bytes: await read(successor, 3),
        });
        let seen: Awaited<ReturnType<typeof look>> | undefined;
        const outcome = await pool.frozenAfter(
          count,
          () => write(former, 2, chunk, 9),
          async () => {
            await successor.fence(generation, 3);
            seen = await look();
            if (seen.status) expect(await successor.listObjects(generation)).toEqual([0]);
          },
        );
        if (seen) expect([outcome.result, await look()]).toEqual(["fenced", seen]);
        return outcome;
      }),
    );

    it.each(WRITES)(
      "leaves nothing in a generation that was removed, while it %s",
      async (_, object, chunk) => {
        await atEveryCall(async (count) => {
          await beginWith(object);
          const remove = () => successor.removeGeneration(generation);
          const outcome = await pool.frozenAfter(count, () => write(former, 2, chunk, 9), remove);
          if (outcome.wasFrozen) expect(outcome.result).toBe("fenced");
          else await remove();
          return outcome;
        });
        expect(await store.dataObjects()).toEqual([]);
        expect(await successor.listGenerations()).toEqual([]);
      },
    );

    it("does not bring back an object that gc has freed", () =>
      atEveryCall(async (count) => {
        await begin();
        const object = { generation, index: 1 };
        // Its key starts as that of the other does.
        await write(former, 1, 0, 1, 10);
        const outcome = await pool.frozenAfter(
          count,
          () => write(former, 1, 0, 9, object.index),
          () => successor.fence(generation, 2).then(() => successor.prune(object, 0n)),
        );
        if (outcome.wasFrozen) expect(await successor.statObject(object, false)).toBeUndefined();
        return outcome;
      }));

    it("never reads what its successor has written", () =>
      atEveryCall(async (count) => {
        await beginWith("closed");
        const outcome = await pool.frozenAfter(
          count,
          () => read(former, 2),
          () => successor.fence(generation, 3).then(() => write(successor, 3, 0, 3)),
        );
        expect(outcome.result).toEqual(outcome.wasFrozen ? "fenced" : [1, 0, 0]);
        return outcome;
      }));

    it("is waited for by a fence in its own process", async () => {
      await beginWith("open");
      const events: string[] = [];
      const thaw = pool.holdNext(`write arch.object.${generation}.0`);
      const writing = write(former, 2, 0, 9).then(() => events.push("write"));
      const fencing = former.fence(generation, 3).then(() => events.push("fence"));
      // Each takes as many turns as a fence does.
      for (const other of [1001, 1002, 1003]) await former.fence(generation + other, 1);
      thaw();
      await Promise.all([writing, fencing]);
      expect(events).toEqual(["write", "fence"]);
    });

    it("neither lowers the epoch nor spares the first owner, while it fences", () =>
      atEveryCall(async (count) => {
        const first = await store.open();
        await first.fence(++generation, 1);
        await write(first, 1, 0, 1);
        const outcome = await pool.frozenAfter(
          count,
          () => former.fence(generation, 2),
          async () => {
            await successor.fence(generation, 3);
            await expect(write(first, 1, 0, 9)).rejects.toMatchObject(FENCED);
            await write(successor, 3, 1, 3);
          },
        );
        if (!outcome.wasFrozen) return outcome;
        await expect(write(former, 2, 0, 9)).rejects.toMatchObject(FENCED);
        await write(successor, 3, 2, 3);
        await write(successor, 3, 0, 3, 1);
        expect(await read(successor, 3)).toEqual([1, 3, 3]);
        return outcome;
      }));

    it("does not turn a chunk that another collector freed into zeros, while it prunes", () =>
      atEveryCall(async (count) => {
        await begin();
        for (const chunk of [0, 1, 2]) await write(former, 1, chunk, 1);
        const object = { generation, index: 0, epoch: FROZEN };
        const outcome = await pool.frozenAfter(
          count,
          () => former.prune(object, 0b011n),
          () => successor.prune(object, 0b001n),
        );
        if (outcome.wasFrozen)
          await expect(readRange(successor, object, CHUNK_BYTES, 1)).rejects.toMatchObject({
            code: "corrupt",
          });
        return outcome;
      }));

    it.each([0, 1])("never wins a swap from version %i that another has won", async (version) => {
      if (version > 0) await successor.swapRecord("r", 0, Buffer.of(0));
      const { result } = await pool.frozenAfter(
        0,
        () => former.swapRecord("r", version, Buffer.of(9)),
        () => successor.swapRecord("r", version, Buffer.of(2)),
      );
      expect(result).toBe(false);
      expect(await former.readRecord("r", 0)).toEqual({ version: version + 1, data: Buffer.of(2) });
    });
  });

  it("counts each increment of a record once", async () => {
    const increment = async (blocker: Store) => {
      for (let done = 0; done < 25;) {
        const { version, data } = await blocker.readRecord("n", 0);
        // The record grows, so that a read often meets a longer one than it expected.
        if (await blocker.swapRecord("n", version, Buffer.alloc((data?.length ?? 0) + 1))) done++;
      }
    };
    await Promise.all([former, successor, former, successor].map(increment));
    expect(await former.readRecord("n", 0)).toEqual({ version: 100, data: Buffer.alloc(100) });
  });

  it("lets an owner write on while the other stats its object and prunes its base", async () => {
    await begin();
    for (const chunk of [0, 1]) await write(former, 1, chunk, 1);
    const base = { generation, index: 0 };
    await begin();
    const clone = { generation, index: 0, epoch: 1, base: [base.generation, base.generation] };
    await former.write(clone, [{ offset: 1, data: Buffer.of(2) }]);
    expect((await successor.statObject(clone, true))?.dataBytes).toBe(CHUNK_BYTES);
    await successor.prune(base, 0b10n);
    await former.write(clone, [{ offset: CHUNK_BYTES + 1, data: Buffer.of(3) }]);
    const data = await readRange(former, clone, 0, CHUNK_BYTES + 2);
    expect([...data.subarray(0, 2), ...data.subarray(-2)]).toEqual([1, 2, 1, 3]);
  });
});
