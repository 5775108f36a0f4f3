import { readdir } from "node:fs/promises";
import { describe, expect, it } from "vitest";
import { startServer } from "../../support/fixtures.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { NO_AGEING, diskWithUnflushedWrites, newDisk } from "./disks.ts";

describe("a restart", () => {
  it.each([
    ["a larger cache", { cacheSize: "128M" }],
    ["a cache smaller than the dirty data", { cacheSize: "1M" }],
    ["no cache", { cacheSize: "0" }],
    ["write-through", { cacheMode: "writethrough" }],
  ])("after kill -9 keeps dirty data when it changes to %s", async (_, changes) => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    expect((await server.api.info("disk")).dirtyBytes).toBeGreaterThan(2 * MiB);
    await server.crashAndRestart(changes);
    disk.client = await server.connect("disk");
    await disk.check("process");

    // Changing back must not bring the first cache's old data back either.
    await disk.fill(0, 4 * MiB);
    await server.crashAndRestart({ cacheSize: "64M", cacheMode: "writeback" });
    disk.client = await server.connect("disk");
    await disk.check("process");
  });

  it.each(["kill", "stop"])("after %s finds the cache warm", async (ending) => {
    const server = await startServer();
    const disk = await newDisk(server, "disk", 8 * MiB);
    await disk.fill();
    await disk.flush();
    const storeBytesToReadAll = async () => {
      await server.start();
      disk.client = await server.connect("disk");
      await disk.check("process");
      return (await server.api.stats()).store.readBytes;
    };

    await server[ending]();
    expect(await storeBytesToReadAll()).toBe(0);
    await server.stop();
    await server.losePool();
    expect(await storeBytesToReadAll()).toBe(8 * MiB);
  });
});

describe("unflushed writes reach the store", () => {
  it.each(["SIGTERM", "SIGINT"])("on %s, with their client still connected", async (signal) => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    expect(await server.stop(signal)).toMatchObject({ code: 0 });
    await server.losePool();
    await server.start();
    disk.client = await server.connect("disk");
    await disk.check("process");
  });

  it("before --no-keep-cache removes the pool", async () => {
    const server = await startServer({ flags: [...NO_AGEING, "--no-keep-cache"] });
    const disk = await diskWithUnflushedWrites(server);
    expect(await server.stop()).toMatchObject({ code: 0 });
    expect(await readdir(server.cacheDirectory)).toEqual([]);
    await server.start();
    disk.client = await server.connect("disk");
    await disk.check("process");
  });

  it("once they are older than --dirty-age", async () => {
    const server = await startServer({ flags: ["--dirty-age", "1"] });
    const disk = await diskWithUnflushedWrites(server);
    await until("write-back", async () => (await server.api.info("disk")).dirtyBytes === 0);
    await server.kill();
    await server.losePool();
    await server.start();
    // The catalog may not have been told yet that the pool was clean.
    await server.api.acceptLoss("disk");
    disk.client = await server.connect("disk");
    await disk.check("process");
  });
});
