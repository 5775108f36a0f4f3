import fc from "fast-check";
import { expect, it } from "vitest";
import { FileBlocker } from "../../../services/blocker/file/file-blocker.ts";
import { FLASH_POLICIES } from "../../../services/cached/flash/block-store.ts";
import { Scratch } from "../../support/scratch.ts";
import { simulatedStore } from "./harness.ts";
import { agreeOn, flashCounts, runs, steps } from "./model.ts";

it.each([
  ["a tiny cache", true, 60],
  ["no cache", false, 30],
])("agrees with plain buffers, with %s", (_, cached, count) =>
  fc.assert(
    fc.asyncProperty(steps, async (run) => agreeOn(await simulatedStore(), cached, run)),
    runs(count),
  ),
);

it.each(FLASH_POLICIES)(
  "agrees with plain buffers, with a tiny flash tier under the policy %s",
  async (policy) => {
    flashCounts.hits = 0;
    await fc.assert(
      fc.asyncProperty(steps, async (run) => agreeOn(await simulatedStore(), policy, run)),
      runs(25),
    );
    expect(flashCounts.hits).toBeGreaterThan(0);
  },
);

it("agrees with plain buffers on real files", () =>
  fc.assert(
    fc.asyncProperty(steps, async (run) => {
      const scratch = new Scratch();
      const store = await FileBlocker.open(scratch.path("store"));
      await agreeOn(store, true, run).finally(() => store.close().finally(() => scratch.remove()));
    }),
    runs(6),
  ));
