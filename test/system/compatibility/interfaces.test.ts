import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { run } from "../../support/child.ts";
import { CHECKOUT } from "../../support/deployment.ts";
import { describeWith } from "../../support/tools.ts";
import { LOCAL_TOOLS } from "../devices/local-host.ts";
import { BUF, INTERFACES, RELEASES } from "./interfaces.ts";

const releases = readdirSync(RELEASES).map((name) => join(RELEASES, name));

async function expectKept(name: keyof typeof INTERFACES) {
  const released = releases.flatMap((folder) =>
    readFileSync(join(folder, `${name}.txt`), "utf8")
      .trim()
      .split("\n"),
  );
  const present = new Set(await INTERFACES[name](CHECKOUT));
  expect(released.length).toBeGreaterThan(0);
  expect(
    released.filter((fact) => !present.has(fact)),
    "released, and no longer so",
  ).toEqual([]);
}

it.each(["command-line", "json-output", "metrics", "chart-values"] as const)(
  "keeps the released %s",
  expectKept,
);

describeWith(LOCAL_TOOLS, "with block devices", () => {
  it("keeps the released JSON of map and unmap", () => expectKept("json-output-of-devices"));
});

it("keeps the released protos", async () => {
  for (const folder of releases)
    await run(BUF, "breaking", CHECKOUT, "--against", join(folder, "protos.binpb"));
});
