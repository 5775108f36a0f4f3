import { describe, expect, it } from "vitest";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT } from "../../services/common/contracts/geometry.ts";
import { Random, seeds } from "../support/random.ts";
import { atEveryCall, type SteppedBlocker } from "./stepped-blocker.ts";

/** Lays the object over a base whose first chunk is all ones. */
function overBase(blocker: SteppedBlocker, exists: boolean) {
  blocker.operations.fence(5, 1);
  blocker.staging.fill(1);
  blocker.operations.write({ generation: 5, index: 0, epoch: 1 }, Int32Array.of(0, CHUNK_BYTES));
  blocker.base = Array.from({ length: CHUNKS_PER_OBJECT }, (_, chunk) => (chunk === 0 ? 5 : 0));
  if (exists) blocker.write(1, 9, 9);
}

// The random simulation seldom stops at the one call that matters, so these stop at each.
describe.each([
  ["a new object", false],
  ["an object that exists", true],
])("a write to %s that is cut short at any call", (_, exists) => {
  it("never loses the inherited rest of its chunk to a power cut", () => {
    for (const seed of seeds(12)) {
      atEveryCall((at, blocker) => {
        overBase(blocker, exists);
        const outcome = blocker.killedAt(at, () => blocker.write(1, 0, 2));
        blocker.filesystem.losePower(new Random(seed));
        const [written, ...rest] = blocker.read(1, [0, 0.25, 0.5, 0.75]);
        expect(outcome.wasFrozen ? [1, 2] : [2]).toContain(written);
        expect(rest).toEqual([1, 1, 1]);
        return outcome;
      });
    }
  });

  it("does not come to light through a later write to its chunk", () =>
    atEveryCall((at, blocker) => {
      overBase(blocker, exists);
      const outcome = blocker.killedAt(at, () => blocker.write(1, 1, 2));
      const [seen] = blocker.read(1, [1]);
      blocker.write(1, 1.5, 3);
      expect(blocker.read(1, [1, 1.5])).toEqual([seen, 3]);
      return outcome;
    }));

  it("is settled for good once the chunk states have been read, as for a snapshot", () => {
    for (const seed of seeds(4)) {
      atEveryCall((at, blocker) => {
        overBase(blocker, exists);
        const outcome = blocker.killedAt(at, () => blocker.write(1, 0, 2));
        const observe = () => [blocker.operations.chunkStates(blocker.ref(1)), blocker.read(1)];
        const seen = observe();
        blocker.filesystem.losePower(new Random(seed));
        expect(observe()).toEqual(seen);
        return outcome;
      });
    }
  });
});
