import * as fs from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { Child } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/server.ts";
import { suggestedCommands } from "../cli/commands.ts";

/** Each test downloads and unpacks dependencies. This only ends a hang. */
export const TIMEOUT_MS = 900_000;
/** All that the machine offers here: in particular no compiler, and not the checkout's Node. */
const TOOLS = ["node", "npm", "git", "git-upload-pack", "sh", "env", "sed", "basename", "uname"];

export const scratch = new Scratch();
export const repository = scratch.path("repository");
export const toolDirectory = scratch.path("tools");

export function machineTool(name: string): string {
  const directories = (process.env.PATH ?? "")
    .split(delimiter)
    .filter((path) => !path.includes("node_modules"));
  const tool = directories.map((directory) => join(directory, name)).find((path) => fs.existsSync(path));
  if (!tool) throw new Error(`${name} is not on the PATH`);
  return fs.realpathSync(tool);
}

export function start(argv: string[], cwd: string, path = toolDirectory): Child {
  return new Child(argv, { cwd, env: { PATH: path, npm_config_prefer_offline: "true" } });
}

export function git(cwd: string, ...args: string[]): Promise<string> {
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

export async function freshClone(name: string): Promise<string> {
  await git(scratch.directory, "clone", "--quiet", repository, name);
  return scratch.path(name);
}

/** Starts a server, types what its banner suggests and moves an image. Returns the Node that it ran on. */
export async function exercise(serve: string[], cwd: string, path?: string): Promise<string> {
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

/** Commits the working tree to `repository` for the tests of this file. */
export function offerWorkingTree(): void {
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
}
