import { join } from "node:path";
import { it, onTestFinished } from "vitest";
import { FileBlocker } from "../../../services/blocker/file/file-blocker.ts";
import { stackOn } from "../../component/engine/harness.ts";
import { run } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { expectWhole, FIXTURES } from "./stored-contents.ts";

it("opens a directory and a backup of format version 1, whole", async () => {
  const scratch = new Scratch();
  await run(
    "tar",
    "--extract",
    "--no-same-owner",
    "--file",
    join(FIXTURES, "file.tar.gz"),
    "--directory",
    scratch.directory,
  );
  const store = await FileBlocker.open(scratch.directory);
  const stack = await stackOn(store);
  onTestFinished(() => stack.close().finally(() => store.close().then(() => scratch.remove())));
  await expectWhole(stack, "file");
});
