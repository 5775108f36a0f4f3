import { describe, expect, it } from "vitest";
import { startServer } from "../../support/fixtures.ts";
import { ConnectionClosed, ERR } from "../../support/nbd-client.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { NO_AGEING, connectThroughQemu, diskWithUnflushedWrites, newClone } from "./disks.ts";

const EIO = { errno: ERR.EIO };

async function crashAndLosePool(server) {
  await server.kill();
  await server.losePool();
  await server.start();
}

describe("a pool that is lost", () => {
  it("with unflushed writes fails all I/O, also after a restart, until the loss is accepted", async () => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    await crashAndLosePool(server);
    expect(await server.vlmc("info", "disk")).toContain("accept-loss");

    for (const restart of ["kill", "stop"]) {
      disk.client = await server.connect("disk");
      await expect(disk.check("power")).rejects.toMatchObject(EIO);
      await expect(disk.write(0, 4096)).rejects.toMatchObject(EIO);
      await expect(disk.flush()).rejects.toMatchObject(EIO);
      await expect(server.api.snapshot("disk", "tainted")).rejects.toMatchObject({ code: "lost" });
      await server[restart]();
      await server.start();
      expect(await server.api.info("disk")).toMatchObject({ state: "lost" });
    }

    await server.vlmc("accept-loss", "disk");
    expect(await server.api.info("disk")).toMatchObject({ state: "ok", problem: "" });
    disk.client = await server.connect("disk");
    await disk.check("power");
    await disk.fill();
    await disk.check("process");
  });

  it("in mid-write-back leaves every block between its flushed and its last version", async () => {
    const server = await startServer({ cacheSize: "4M" });
    const disk = await newClone(server, "disk", 32 * MiB);
    for (let round = 0; round < 3; round++) {
      const writer = new RandomWriter(disk, round);
      await writer.progress(300);
      await disk.flush();
      await writer.progress(100);
      await crashAndLosePool(server);
      await expect(writer.stop()).rejects.toThrow(ConnectionClosed);
      await server.api.acceptLoss("disk");
      disk.client = await server.connect("disk");
      await disk.check("power");
    }
    expect((await server.api.fsck()).problems).toEqual([]);
  });

  it("in write-through mode takes nothing with it", async () => {
    const server = await startServer({ cacheMode: "writethrough", flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    await crashAndLosePool(server);
    expect(await server.api.info("disk")).toMatchObject({ state: "ok" });
    disk.client = await server.connect("disk");
    await disk.check("process");
  });

  it("takes no data of a volume that was written back after its last client left", async () => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    await disk.client.disconnect();
    await until("write-back", async () => (await server.api.info("disk")).dirtyBytes === 0);
    await until("the detach", async () => (await server.api.stats()).attached.length === 0);
    await crashAndLosePool(server);
    disk.client = await server.connect("disk");
    await disk.check("process");
  });
});

describeWith(["qemu-nbd"], "a QEMU that reconnects after the pool was lost", () => {
  it("gets errors instead of old data, and works again once the loss is accepted", async () => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await newClone(server, "disk", 8 * MiB);
    disk.client = await connectThroughQemu(server, "disk");
    await disk.fill(0, MiB);
    await crashAndLosePool(server);
    await expect(disk.check("process")).rejects.toMatchObject(EIO);
    await server.vlmc("accept-loss", "disk");
    await disk.check("power");
  });
});
