import { chown, readdir, stat } from "node:fs/promises";
import { describe, expect, it } from "vitest";
import { attempt, run } from "../../support/child.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { IS_ROOT, mountPrivately } from "../../support/private-mount.ts";
import { CHECKOUT } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { NO_AGEING, diskWithUnflushedWrites } from "./disks.ts";

const NOBODY = 65534;

/** What a server that must not start says. It fails at once if the server starts after all. */
async function refusalOf(server) {
  await expect(server.start()).rejects.toThrow("ended before");
  const { code, stderr } = await server.child.exited;
  expect(code).toBeGreaterThan(0);
  expect(stderr, "a stack trace").not.toMatch(/^\s+at /m);
  return stderr;
}

describe("a second server on one directory", () => {
  it.each([
    ["its own cache directory", () => ({})],
    [
      "the same cache directory and another size",
      ({ cacheDirectory }) => ({ cacheDirectory, cacheSize: "8M" }),
    ],
  ])("with %s is refused, even while the first is frozen, and harms nothing", async (_, optionsBeside) => {
    const first = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(first);
    const second = prepareServer({ dataDirectory: first.dataDirectory, ...optionsBeside(first) });
    process.kill(first.child.pid, "SIGSTOP");
    expect(await refusalOf(second)).toContain(first.dataDirectory);
    process.kill(first.child.pid, "SIGCONT");

    await disk.fill(0, MiB);
    await first.crashAndRestart();
    disk.client = await first.connect("disk");
    await disk.check("process");
  });
});

describe("servers on two directories", () => {
  it("keep their pools apart in one cache directory", async () => {
    const first = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(first);
    await first.kill();
    const second = await startServer({ cacheDirectory: first.cacheDirectory });
    await second.api.create("disk", 12 * MiB);
    await (await second.connect("disk")).write(0, Buffer.alloc(12 * MiB, 1));
    await first.start();
    disk.client = await first.connect("disk");
    await disk.check("process");
  });
});

describeWith(["mount namespaces"], "a tmpfs that is too small for the pool", () => {
  it("is a start-up error that names the directory and the way out, and leaves nothing there", async () => {
    const { path, wrapper } = await mountPrivately("tmpfs", 16 * MiB);
    const server = prepareServer({ cacheSize: "64M", cacheDirectory: path, wrapper });
    const message = await refusalOf(server);
    expect(message).toContain(path);
    expect(message).toMatch(/cache.size/);
    expect(await run(...wrapper, "find", path, "-type", "f", "-size", "+0")).toBe("");
    await server.start({ cacheSize: "8M" });
  });
});

describe("a user other than root", () => {
  async function asNobody(server) {
    for (const path of [server.scratch.directory, server.cacheDirectory]) await chown(path, NOBODY, NOBODY);
    const setpriv = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];
    const { code } = await attempt(...setpriv, "--", "env", "ls", CHECKOUT, process.execPath);
    // A checkout under /root takes the right to read it, and no other.
    return code === 0
      ? setpriv
      : [...setpriv, "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"];
  }

  it("can serve and recover, and keeps the pool from other users", async () => {
    const server = prepareServer({ flags: NO_AGEING });
    await server.start({ wrapper: IS_ROOT ? await asNobody(server) : [] });
    const disk = await diskWithUnflushedWrites(server);
    await server.crashAndRestart();
    disk.client = await server.connect("disk");
    await disk.check("process");
    expect(await server.stop()).toMatchObject({ code: 0 });

    const pool = (await readdir(server.cacheDirectory)).find((name) => name.endsWith(".pool"));
    const { uid, mode } = await stat(`${server.cacheDirectory}/${pool}`);
    expect(uid).not.toBe(0);
    expect(mode & 0o077).toBe(0);
  });
});
