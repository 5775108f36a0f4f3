import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { it, onTestFinished } from "vitest";
import { stackOn } from "../../component/engine/harness.ts";
import { Scratch } from "../../support/scratch.ts";
import { expectWhole, FIXTURES } from "../../system/compatibility/stored-contents.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("a pool of format version 1", () => {
  it("opens whole", async () => {
    const scratch = new Scratch();
    onTestFinished(() => scratch.remove());
    writeFileSync(scratch.path("export"), gunzipSync(readFileSync(join(FIXTURES, "rados.gz"))));
    const store = new TestStore();
    // An export names its objects' namespace.
    Object.assign(store.location, { namespace: "fixture" });
    await store.rados("import", scratch.path("export"));
    const stack = await stackOn(await store.open());
    await expectWhole(stack, "rados").finally(() => stack.close());
  });
});
