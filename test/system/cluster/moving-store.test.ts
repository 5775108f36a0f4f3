import { describe, expect, it } from "vitest";
import { startCluster, startServer } from "../../support/fixtures.ts";
import { hasEnded } from "../../support/processes.ts";
import { MiB } from "../../support/units.ts";
import { NO_AGEING, diskWithUnflushedWrites } from "../process/disks.ts";

describe("a store", () => {
  it("moves from serve to a cluster and back with its unflushed writes, and is never used by both", async () => {
    const server = await startServer({ flags: NO_AGEING });
    const disk = await diskWithUnflushedWrites(server);
    expect((await server.stop()).code).toBe(0);

    const cluster = await startCluster({ dataDirectory: server.dataDirectory, flags: NO_AGEING });
    disk.client = await cluster.connect("disk", cluster.nbdOf("vlmcd2"));
    await disk.check("process");
    await disk.fill(2 * MiB, 5 * MiB);
    expect((await server.launch().exited).code, "serve beside the cluster").toBe(5);

    const pids = cluster.members.map(({ pid }) => pid);
    expect((await cluster.stop()).code).toBe(0);
    expect(pids.filter((pid) => !hasEnded(pid))).toEqual([]);

    await server.start();
    disk.client = await server.connect("disk");
    await disk.check("process");
    expect((await server.api.fsck()).problems).toEqual([]);
    expect((await cluster.launch().exited).code, "a cluster beside serve").not.toBe(0);
  });
});
