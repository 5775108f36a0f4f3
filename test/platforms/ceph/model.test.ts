import fc from "fast-check";
import { expect, it } from "vitest";
import { agreeOn, runs, steps } from "../../component/engine/model.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("a rados store", () => {
  it.each([
    ["a tiny cache", true, 8],
    ["no cache", false, 4],
  ])("agrees with plain buffers, with %s, and is empty in the end", (_, cached, count) =>
    fc.assert(
      fc.asyncProperty(steps, async (run) => {
        const store = new TestStore();
        await agreeOn(await store.open(), cached, run);
        expect(await store.rados("ls")).not.toMatch(/^arch\.(object|generation)\./m);
      }),
      runs(count),
    ),
  );
});
