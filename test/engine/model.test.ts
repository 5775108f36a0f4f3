import fc from "fast-check";
import { it } from "vitest";
import { FileBlocker } from "../../services/blocker/file/file-blocker.ts";
import { Scratch } from "../support/scratch.ts";
import { simulatedStore } from "./harness.ts";
import { agreeOn, runs, steps } from "./model.ts";

it.each([
  ["a tiny cache", true, 120],
  ["no cache", false, 30],
])("agrees with plain buffers, with %s", (_, cached, count) =>
  fc.assert(
    fc.asyncProperty(steps, async (run) => agreeOn(await simulatedStore(), cached, run)),
    runs(count),
  ),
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
