// Records the interfaces of a release, from a built checkout of it. It needs root, for `vlmc map`.
//
//   node test/system/compatibility/record.ts CHECKOUT
import { mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { run } from "../../support/child.ts";
import { BUF, INTERFACES, RELEASES } from "./interfaces.ts";

const checkout = resolve(process.argv[2]);
const folder = join(RELEASES, (await run("git", "-C", checkout, "rev-parse", "--short=7", "HEAD")).trim());
// Fails if it exists: a record is never made again.
mkdirSync(folder);
for (const [name, factsOf] of Object.entries(INTERFACES)) {
  const facts = [...new Set(await factsOf(checkout))].sort();
  writeFileSync(join(folder, `${name}.txt`), `${facts.join("\n")}\n`);
}
await run(BUF, "build", checkout, "--exclude-source-info", "--output", join(folder, "protos.binpb"));
