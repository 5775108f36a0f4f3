import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { TIMEOUT_MS, exercise, freshClone, offerWorkingTree, start } from "./installation.ts";

offerWorkingTree();

describe("with only Node, npm and git", { timeout: TIMEOUT_MS }, () => {
  it("npm start sets a fresh clone up, and serves on the pinned Node", async () => {
    const clone = await freshClone("a clone");
    expect(await exercise(["npm", "start", "--silent", "--"], clone)).toContain(join(clone, "node_modules"));

    const setUp = async (): Promise<string> => (await start(["npm", "run", "build"], clone).finish()).stderr;
    expect(await setUp()).not.toMatch(/Installing|Building/);
    fs.appendFileSync(join(clone, "services/common/settings/defaults.ts"), 'console.log("EDITED");\n');
    expect(await setUp()).not.toContain("Installing");
    expect(await start(["dist/cli/vlmc.js", "--version"], clone).succeed()).toContain("EDITED");
  });
});
