import * as fs from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it } from "vitest";
import {
  TIMEOUT_MS,
  exercise,
  freshClone,
  git,
  machineTool,
  offerWorkingTree,
  repository,
  scratch,
  start,
  toolDirectory,
} from "./installation.ts";

offerWorkingTree();

/** With no dependencies, since npm's own race over unpacking them could end it before set-up speaks. */
async function bareBones(): Promise<string> {
  const clone = await freshClone("bare-bones");
  const manifest = JSON.parse(fs.readFileSync(join(clone, "package.json"), "utf8"));
  fs.writeFileSync(
    join(clone, "package.json"),
    JSON.stringify({ ...manifest, dependencies: {}, devDependencies: {} }),
  );
  await git(clone, "rm", "--quiet", "package-lock.json");
  await git(clone, "commit", "--quiet", "--all", "--message", "Drop the dependencies");
  return clone;
}

describe("with only Node, npm and git", { timeout: TIMEOUT_MS }, () => {
  it("the tarball of npm pack installs globally, and runs on the machine's Node", async () => {
    const clone = await freshClone("packed");
    const [{ filename }] = JSON.parse(await start(["npm", "pack", "--json"], clone).succeed());
    const prefix = scratch.path("global");
    await start(["npm", "install", "--global", "--prefix", prefix, join(clone, filename)], "/").succeed();
    fs.rmSync(clone, { recursive: true });
    const path = [join(prefix, "bin"), toolDirectory].join(delimiter);
    expect(await exercise(["archipelago", "serve"], "/", path)).toBe(machineTool("node"));
  });

  it("a git URL installs into a project, and runs on the machine's Node", async () => {
    const project = scratch.path("project");
    fs.mkdirSync(project);
    fs.writeFileSync(join(project, "package.json"), "{}");
    await start(["npm", "install", `git+file://${repository}`], project).succeed();
    expect(await exercise(["node_modules/.bin/archipelago", "serve"], project)).toBe(machineTool("node"));
  });

  it("a git URL is refused globally, with a command that installs it", async () => {
    const prefix = scratch.path("global-from-git");
    const shell = (script: string) =>
      start(["sh", "-ec", `export npm_config_prefix='${prefix}'; ${script}`], scratch.directory);
    const { code, stderr } = await shell(`npm install -g git+file://${await bareBones()}`).finish();
    expect(code).not.toBe(0);
    const [, remedy] = /Set-up failed: .*; run: (.+)/.exec(stderr) ?? expect.fail(stderr);
    await shell(remedy.replace("URL", `git+file://${repository}`)).succeed();
    const path = [join(prefix, "bin"), toolDirectory].join(delimiter);
    expect(await exercise(["archipelago", "serve"], "/", path)).toBe(machineTool("node"));
  });
});
