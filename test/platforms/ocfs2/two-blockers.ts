import { beforeEach, expect, it } from "vitest";
import { hasCode } from "../../../services/common/contracts/errors.ts";
import { CHUNK_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { RemoteStore } from "../../../services/common/transport/clients/store-calls.ts";
import { readRange } from "../../component/contract/object-store.ts";
import { until } from "../../support/wait.ts";
import { blockersOf } from "./links.ts";
import type { San } from "./san.ts";
import { STORE } from "./san-node.ts";

const GENERATION = 7;
/** A sync commits the journal, with a flush before the commit record and one after. */
const FLUSHES_PER_SYNC = 2;
const at = (epoch: number, index = 0) => ({ generation: GENERATION, index, epoch });
const bucketOf = (byte: number, offset = 0) => [{ offset, data: Buffer.alloc(4096, byte) }];
const firstByte = async (store: RemoteStore, epoch: number, index = 0) =>
  (await readRange(store, at(epoch, index), 0, 1))[0];

/** What must hold between the blockers of two nodes. Needs an empty store. */
export function twoBlockers(san: San): void {
  let first: RemoteStore;
  let second: RemoteStore;

  beforeEach(async () => {
    [first, second] = await blockersOf(san.nodes);
    await first.fence(GENERATION, 1);
    await first.write(at(1), bucketOf(1));
  });

  it("let one of two swaps win, and lose none that won", async () => {
    for (let version = 0; version < 15; version++) {
      const won = await Promise.all(
        [first, second].map((store, index) => store.swapRecord("r", version, Uint8Array.of(index))),
      );
      expect(won.toSorted()).toEqual([false, true]);
      for (const store of [first, second]) {
        const record = await store.readRecord("r", 0);
        expect(record).toEqual({ version: version + 1, data: Uint8Array.of(won.indexOf(true)) });
      }
    }
  });

  it("refuse an owner that the other node has fenced, and see that node's writes on its return", async () => {
    await second.fence(GENERATION, 2);
    for (const index of [0, 1])
      await expect(first.write(at(1, index), bucketOf(9))).rejects.toMatchObject({ code: "fenced" });
    await expect(first.fence(GENERATION, 1)).rejects.toMatchObject({ code: "fenced" });
    expect([await firstByte(second, 2), await firstByte(second, 2, 1)]).toEqual([1, 0]);

    await second.write(at(2), bucketOf(2));
    await first.fence(GENERATION, 3);
    expect(await firstByte(first, 3)).toBe(2);
  });

  it("keep every answered write of a busy owner, and none that comes after the takeover", async () => {
    for (let epoch = 1; epoch <= 6; epoch++) {
      const [owner, successor] = epoch % 2 === 1 ? [first, second] : [second, first];
      let answeredCount = 0;
      const writing = (async () => {
        while (answeredCount < 250)
          await owner.write(at(epoch), bucketOf(answeredCount + 1)).then(() => answeredCount++);
      })().catch((error) => error);
      await Promise.race([writing, until("a few writes", () => answeredCount >= 3)]);

      await successor.fence(GENERATION, epoch + 1);
      const seen = await firstByte(successor, epoch + 1);
      const failure = await writing;
      if (failure && !hasCode(failure, "fenced")) throw failure;
      expect([answeredCount, answeredCount + 1]).toContain(seen);
      expect(await firstByte(successor, epoch + 1)).toBe(seen);
    }
  });

  it("take an object from a writer that is stuck with its lock, whose late bytes go nowhere", async () => {
    const [node] = san.nodes;
    const stuck = node.run(`
      exec 4<>${STORE}/objects/${GENERATION}/0 && flock 4 && touch /tmp/stuck
      while [ -e /tmp/stuck ]; do sleep 0.5; done
      echo late | dd bs=${CHUNK_BYTES} seek=1 conv=notrunc,fsync >&4`);
    try {
      await node.run("until [ -e /tmp/stuck ]; do sleep 0.1; done");
      await second.fence(GENERATION, 2);
      await second.write(at(2), bucketOf(2, 4096));
    } finally {
      await node.run("rm /tmp/stuck");
      await stuck;
    }
    expect(await firstByte(second, 2)).toBe(1);
    await first.fence(GENERATION, 3);
    expect([...(await readRange(first, at(3), 4095, 2))]).toEqual([1, 2]);
  });

  it("do not need the lock manager while each writes its own volume", async () => {
    const WRITE_COUNT = 60;
    const other = { ...at(1), generation: GENERATION + 1 };
    await second.fence(other.generation, 1);
    const writeBoth = () => Promise.all([first.write(at(1), bucketOf(3)), second.write(other, bucketOf(3))]);
    const messageCount = async () =>
      (await san.onBoth((node) => node.lockMessageCount())).reduce((sum, count) => sum + count);

    await writeBoth();
    const before = await messageCount();
    for (let count = 0; count < WRITE_COUNT; count++) await writeBoth();
    // Not zero: a slow host can leave a file idle for so long that it is closed.
    expect((await messageCount()) - before).toBeLessThan(WRITE_COUNT / 2);
  });

  it("keep a file open, but not for long once the other node has removed it", async () => {
    const isOpen = async () =>
      (await san.nodes[0].run("ls -l /proc/$(cat /tmp/blocker.pid)/fd || true")).includes("/objects/");
    await until("an open object", () => first.write(at(1), bucketOf(2)).then(isOpen));
    await second.removeGeneration(GENERATION);
    await until("it to be closed, which frees its space", async () => !(await isOpen()), 250);
  });

  it.each([
    ["an overwrite", 1, () => first.write(at(1), bucketOf(2))],
    ["a first write to a chunk", 2, (n: number) => first.write(at(1), bucketOf(2, n * CHUNK_BYTES))],
    ["a trim", 1, (n: number) => first.write(at(1), [{ offset: n * CHUNK_BYTES, length: CHUNK_BYTES }])],
    ["a fence", 1, (n: number) => first.fence(GENERATION, 1 + n)],
    ["a swap", 2, (n: number) => first.swapRecord("r", n - 1, Uint8Array.of(n))],
    ["a blob", 2, (n: number) => first.writeBlob(`b${n}`, Uint8Array.of(n))],
  ])(
    "answer %s only once the disk has it, and has counted the flushes of %i sync(s)",
    async (_, syncCount, change) => {
      // Many times, since the journal's own commits flush too.
      for (let n = 1; n <= 8; n++) {
        const before = await san.nodes[0].diskCounts();
        await change(n);
        const after = await san.nodes[0].diskCounts();
        expect(after.flushes - before.flushes).toBeGreaterThanOrEqual(syncCount * FLUSHES_PER_SYNC);
        // A flush would be no use if the change were still in RAM. A heartbeat writes only one sector.
        expect(after.writtenBytes - before.writtenBytes).toBeGreaterThanOrEqual(4096);
      }
    },
  );
}
