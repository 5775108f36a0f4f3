import { describe, expect, it } from "vitest";
import { ObjectFile } from "../../services/blocker/file/object-file.ts";
import { ChunkState } from "../../services/common/contracts/object-store.ts";
import { atEveryCall, GENERATION } from "./stepped-blocker.ts";

describe("a blocker that freezes and wakes up after a takeover", () => {
  it.each([
    ["overwrites a chunk", true, 0],
    ["adds a chunk", true, 1],
    ["creates the object", false, 0],
  ])("changes nothing, wherever it was while it %s", (_, exists, chunk) =>
    atEveryCall((at, former, successor) => {
      if (exists) former.write(1, 0, 1);
      let seen: number[] | undefined;
      const outcome = former.frozenAt(
        at,
        () => former.write(1, chunk, 2),
        () => {
          successor.operations.fence(GENERATION, 2);
          successor.write(2, 2, 3);
          seen = successor.read(2);
        },
      );
      if (seen) expect([outcome.result, successor.read(2)]).toEqual(["fenced", seen]);
      return outcome;
    }),
  );

  it("changes nothing that the successor has only read", () =>
    atEveryCall((at, former, successor) => {
      let seen: number[] | undefined;
      const outcome = former.frozenAt(
        at,
        () => former.write(1, 0, 2),
        () => {
          successor.operations.fence(GENERATION, 2);
          seen = successor.read(2);
        },
      );
      if (seen) expect(successor.read(2)).toEqual(seen);
      return outcome;
    }));

  /** The calls that a successor spends waiting for a lock before it replaces the file. */
  const WAITING_CALLS = 1490;

  it("cannot finish replacing an object over a third owner's writes", () =>
    atEveryCall((at, first, second, third) => {
      first.write(1, 0, 1);
      expect(first.disk.open(`objects/${GENERATION}/0`, "write")!.tryLock()).toBe(true);
      second.operations.fence(GENERATION, 2);
      const outcome = second.frozenAt(
        at,
        () => second.read(2),
        () => {
          third.operations.fence(GENERATION, 3);
          third.write(3, 1, 3);
        },
      );
      if (outcome.wasFrozen) expect(third.read(3)).toEqual([1, 3, 0]);
      return outcome;
    }, WAITING_CALLS));

  it("does not make gc trust a chunk that the successor's copy lacks", () =>
    atEveryCall((at, former, successor, collector) => {
      former.write(1, 0, 1);
      const stuck = ObjectFile.open(former.disk, { generation: GENERATION, index: 0 }, "write")!;
      stuck.file.tryLock();
      successor.operations.fence(GENERATION, 2);
      let seenState: number | undefined;
      const outcome = successor.frozenAt(
        at,
        () => successor.read(2),
        () => {
          stuck.writeStates(stuck.readStates()!.fill(ChunkState.Owned, 1, 2));
          stuck.close();
          seenState = collector.operations.statObject({ generation: GENERATION, index: 0 }, true)?.states[1];
        },
      );
      const lasting = successor.operations.chunkStates({ generation: GENERATION, index: 0, epoch: 2 })[1];
      expect([undefined, lasting]).toContain(seenState);
      return outcome;
    }, WAITING_CALLS));

  it("cannot lower the epoch with a fence of its own", () =>
    atEveryCall((at, former, successor) => {
      const outcome = former.frozenAt(
        at,
        () => former.operations.fence(GENERATION, 2),
        () => successor.operations.fence(GENERATION, 3),
      );
      if (outcome.wasFrozen) expect(() => former.write(2, 0, 1)).toThrow(/does not own/);
      if (outcome.wasFrozen) successor.write(3, 0, 1);
      return outcome;
    }));

  it("never wins a swap that others have won, even once that version is cleaned away", () =>
    atEveryCall((at, sleeper, other) => {
      other.operations.swapRecord("r", 0, Uint8Array.of(0));
      let versionFound = 0;
      const outcome = sleeper.frozenAt(
        at,
        () => sleeper.operations.swapRecord("r", 1, Uint8Array.of(1)),
        () => {
          versionFound = other.operations.readRecord("r", 0).version;
          for (let step = 0; step < 3; step++)
            other.operations.swapRecord("r", versionFound + step, Uint8Array.of(2));
        },
      );
      if (!outcome.wasFrozen) return outcome;
      expect(outcome.result).toBe(versionFound === 2);
      expect(other.operations.readRecord("r", 0)).toEqual({
        version: versionFound + 3,
        data: Uint8Array.of(2),
      });
      return outcome;
    }));
});
