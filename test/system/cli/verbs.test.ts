import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { run } from "../../support/child.ts";
import { startServer } from "../../support/fixtures.ts";
import { type Server, commandOf } from "../../support/server.ts";
import { GiB, KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { shellIn, vlmcIn } from "./commands.ts";

async function json(server: Server, ...args: string[]): Promise<unknown> {
  return JSON.parse(await server.vlmc(...args, "--json"));
}

async function write(server: Server, name: string, offset: number, data: Buffer): Promise<void> {
  const client = await server.connect(name);
  await client.write(offset, data);
  await client.flush();
  await client.disconnect();
  await until("the client to leave", async () => (await server.api.info(name)).clients === 0);
}

describe("help", () => {
  it.each([
    ...["create", "snapshot", "clone", "rollback", "resize", "rename", "rm", "ls", "info", "accept-loss"],
    ...["import", "export", "diff", "df", "gc", "fsck", "stats"],
  ])("for %s has an example and --json", async (verb) => {
    const help = await run(...commandOf("vlmc"), verb, "--help");
    expect(help).toContain(`Example:\n  vlmc ${verb}`);
    expect(help).toContain("--json");
  });
});

describe("vlmc", () => {
  it("creates, snapshots, clones, resizes, renames and lists", async () => {
    const server = await startServer({ transport: "tcp" });
    expect(await server.vlmc("create", "disk", "--size", "1.5g")).toBe("Created volume disk (1.5 GiB)\n");
    expect(await json(server, "snapshot", "disk", "disk@1")).toMatchObject({
      kind: "snapshot",
      origin: "disk",
    });
    expect(await json(server, "clone", "disk@1", "a")).toMatchObject({
      sizeBytes: 1.5 * GiB,
      origin: "disk@1",
    });
    expect(await json(server, "create", "b", "--snap", "disk@1", "--size", "2G")).toMatchObject({
      sizeBytes: 2 * GiB,
      origin: "disk@1",
    });
    expect(await json(server, "resize", "a", "--size", "3072")).toMatchObject({ sizeBytes: 3 * GiB });
    expect(await server.attemptVlmc("resize", "a", "--size", "1G")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--shrink"),
    });
    expect(await json(server, "resize", "a", "--size", "1G", "--shrink")).toMatchObject({ sizeBytes: GiB });
    expect(await json(server, "rename", "b", "c")).toMatchObject({ name: "c" });
    expect(await json(server, "accept-loss", "c")).toMatchObject({ name: "c", state: "ok" });

    expect(JSON.parse(await server.vlmc("--json", "ls"))).toEqual(await server.api.list());
    expect(await server.vlmc("ls")).toMatch(
      /^NAME .*\na +volume +1 GiB +disk@1 +0 +ok .*\nc .*\ndisk .*\ndisk@1 /,
    );
    expect(await server.vlmc("info", "c")).toMatch(/Size: +2 GiB \(2147483648 bytes\)/);
    expect(await json(server, "info", "c")).toEqual(await server.api.info("c"));
  });

  it("shows what changed, what it takes, and what a rollback frees", async () => {
    const server = await startServer({ flags: ["--gc-interval", "0"] });
    await server.api.create("disk", GiB);
    await server.api.snapshot("disk", "before");
    await write(server, "disk", 8 * MiB, Buffer.alloc(128 * KiB, 7));
    await server.api.snapshot("disk", "after");

    const range = { offset: 8 * MiB, length: 128 * KiB };
    expect(await json(server, "diff", "before", "after")).toEqual([{ ...range, zero: false }]);
    expect(await json(server, "diff", "after", "after")).toEqual([]);
    expect(await server.vlmc("diff", "after", "before")).toMatch(/TYPE\n +8388608 +131072 +zero\n$/);
    expect(await json(server, "stats")).toMatchObject({ cache: { mode: "writeback", sizeBytes: 64 * MiB } });
    expect(await server.vlmc("stats")).toMatch(/Cache: +writeback, .* of 64 MiB used/);

    expect(await server.vlmc("rollback", "disk", "before")).toBe("Rolled disk back to before\n");
    expect(await server.vlmc("df")).toMatch(/RM FREES\nafter +snapshot +1 GiB +128 KiB +128 KiB\n/);
    expect(await json(server, "df")).toMatchObject({ usedBytes: 128 * KiB });
    await server.vlmc("rm", "after");
    expect(await json(server, "gc")).toMatchObject({ freedBytes: expect.toSatisfy((n) => n >= 128 * KiB) });
    expect(await json(server, "fsck")).toMatchObject({ checkedEntries: 2, problems: [] });
  });

  it("goes on removing after a failure, and fails", async () => {
    const server = await startServer();
    for (const name of ["a", "b"]) await server.api.create(name, MiB);
    const { code, stdout, stderr } = await server.attemptVlmc("rm", "a", "missing", "b", "--json");
    expect(code).toBe(3);
    expect(stderr).toContain("cannot remove missing");
    expect(JSON.parse(stdout)).toMatchObject({
      removed: ["a", "b"],
      failed: [{ name: "missing", code: "not-found" }],
    });
    expect(await server.api.list()).toEqual([]);
  });

  it("fails fsck on a damaged store, and names what is affected", async () => {
    const server = await startServer({ cacheSize: "0" });
    await server.api.create("disk", GiB);
    await write(server, "disk", 0, Buffer.alloc(MiB, 7));
    await server.api.snapshot("disk", "snap");
    const objects = join(server.dataDirectory, "objects");
    for (const generation of readdirSync(objects)) rmSync(join(objects, generation, "0"), { force: true });
    expect(await server.attemptVlmc("fsck")).toMatchObject({
      code: 7,
      stdout: expect.stringMatching(/snap.*: /),
    });
  });

  it("gives each kind of failure its exit code, a message and a JSON error", async () => {
    const server = await startServer();
    await server.api.create("disk", MiB);
    await server.api.snapshot("disk", "snap");
    await server.connect("disk");
    const failures: [args: string[], exit: number, code: string, advice: string][] = [
      [["create", "new"], 2, "invalid", "--size"],
      [["create", "new", "--size", "big"], 2, "invalid", "10G"],
      [["create", "../new", "--size", "1"], 2, "invalid", "letters"],
      [["create", "a", "b", "--size", "1"], 2, "invalid", "vlmc create --help"],
      [["lst"], 2, "invalid", "Did you mean ls"],
      [["ls", "--api", "nowhere"], 2, "invalid", "--api: "],
      [["info", "missing"], 3, "not-found", "vlmc ls"],
      [["diff", "snap", "missing"], 3, "not-found", "missing"],
      [["create", "disk", "--size", "1"], 4, "exists", "another name"],
      [["rollback", "disk", "snap"], 5, "busy", "disk"],
      [["ls", "--api", `unix:${server.scratch.path("none")}`], 8, "unavailable", "archipelago serve"],
      [["ls", "--api", server.nbdAddress], 8, "unavailable", "API address"],
    ];
    for (const [args, exit, code, advice] of failures) {
      const outcome = await server.attemptVlmc(...args, "--json");
      const { error } = JSON.parse(outcome.stdout);
      expect({ args, exit: outcome.code, ...error }).toEqual({
        args,
        exit,
        code,
        message: expect.stringContaining(advice),
      });
      expect(outcome.stderr).toBe(`vlmc: ${error.message}\n`);
    }
  });

  it("gives up on a server that is frozen", async () => {
    const server = await startServer();
    process.kill(server.child.pid, "SIGSTOP");
    expect(await server.attemptVlmc("ls")).toMatchObject({
      code: 8,
      stderr: expect.stringContaining("silent"),
    });
  });

  it("is quiet when its reader has gone, but not when its output is lost", async () => {
    const server = await startServer();
    const closedPipe = 'exec 3> >(true); wait $!; "$@" ls >&3';
    expect(await shellIn(server, closedPipe)).toMatchObject({ code: 0, stderr: "" });
    expect(await shellIn(server, '"$@" ls > /dev/full')).toMatchObject({ code: 6 });
  });

  it("shows progress on a terminal only", async () => {
    const server = await startServer();
    await server.api.create("disk", MiB);
    expect(await vlmcIn(server, ["export", "disk", "a.raw"]).finish()).toMatchObject({ code: 0, stderr: "" });
    const onTerminal =
      'TERM=xterm SHELL=$BASH script -qec "$(printf "%q " "$@") export disk b.raw" /dev/null';
    expect((await shellIn(server, onTerminal)).stdout).toContain("exporting: 0 B of 1 MiB (0%)");
  });
});
