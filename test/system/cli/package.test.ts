import * as fs from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Child } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/server.ts";
import { suggestedCommands } from "./commands.ts";

/** Each test downloads and unpacks dependencies. This only ends a hang. */
const TIMEOUT_MS = 900_000;
/** All that the machine offers here: in particular no compiler, and not the checkout's Node. */
const TOOLS = ["node", "npm", "git", "git-upload-pack", "sh", "env", "sed", "basename", "uname"];

const scratch = new Scratch();
const repository = scratch.path("repository");
const toolDirectory = scratch.path("tools");

function machineTool(name: string): string {
  const directories = (process.env.PATH ?? "")
    .split(delimiter)
    .filter((path) => !path.includes("node_modules"));
  const tool = directories.map((directory) => join(directory, name)).find((path) => fs.existsSync(path));
  if (!tool) throw new Error(`${name} is not on the PATH`);
  return fs.realpathSync(tool);
}

function start(argv: string[], cwd: string, path = toolDirectory): Child {
  return new Child(argv, { cwd, env: { PATH: path, npm_config_prefer_offline: "true" } });
}

function git(cwd: string, ...args: string[]): Promise<string> {
  const identity = [
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  return new Child(["git", ...identity, ...args], { cwd }).succeed();
}

async function freshClone(name: string): Promise<string> {
  await git(scratch.directory, "clone", "--quiet", repository, name);
  return scratch.path(name);
}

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

/** Starts a server, types what its banner suggests and moves an image. Returns the Node that it ran on. */
async function exercise(serve: string[], cwd: string, path?: string): Promise<string> {
  const work = fs.mkdtempSync(scratch.path("run-"));
  const flags = ["--data", `${work}/data`, "--nbd", `unix:${work}/nbd`, "--api", `unix:${work}/api`];
  const server = start([...serve, ...flags, "--cache-size", "8M", "--cache-dir", work], cwd, path);
  onTestFinished(async () => void (await server.kill("SIGTERM")));
  // Longer than `printed` waits, since this may include the whole set-up.
  await expect.poll(() => !server.isRunning || server.stdout, { timeout: TIMEOUT_MS }).toBeTruthy();
  await server.printed(/Ctrl-C/);

  const commands = suggestedCommands(server.stdout).filter((command) => command.includes("vlmc"));
  const vlmc = commands.at(-1)?.replace(/ ls$/, "");
  fs.writeFileSync(join(work, "in.raw"), "a small disk");
  const script = [...commands, `${vlmc} import in.raw small`, `${vlmc} export small -`].join("\n");
  expect(await start(["sh", "-ec", script], work, path).succeed()).toMatch(
    /demo-clone +volume.*a small disk$/s,
  );

  const [child] = fs.readFileSync(`/proc/${server.pid}/task/${server.pid}/children`, "utf8").split(" ");
  const node = fs.readlinkSync(`/proc/${child || server.pid}/exe`);
  expect(await server.kill("SIGTERM")).toMatchObject({ code: 0 });
  return node;
}

beforeAll(async () => {
  fs.mkdirSync(toolDirectory);
  for (const name of TOOLS) fs.symlinkSync(machineTool(name), join(toolDirectory, name));
  // The working tree rather than HEAD, so that a change is tested before it is committed.
  const names = await git(CHECKOUT, "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const name of names.split("\0").filter((name) => name && fs.existsSync(join(CHECKOUT, name)))) {
    fs.mkdirSync(dirname(join(repository, name)), { recursive: true });
    fs.copyFileSync(join(CHECKOUT, name), join(repository, name));
  }
  await git(repository, "init", "--quiet");
  await git(repository, "add", ".");
  await git(repository, "commit", "--quiet", "--message", "Copy the working tree");
});

afterAll(() => scratch.remove());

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
