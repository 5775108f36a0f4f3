import { appendFileSync } from "node:fs";
import { afterAll, beforeAll, expect, it } from "vitest";
import { examinePool } from "../../services/blocker/rados/examine.ts";
import { CHUNK_BYTES } from "../../services/common/geometry.ts";
import { newClone, newDisk } from "../process/disks.ts";
import { startServer } from "../support/fixtures.ts";
import { ERR } from "../support/nbd-client.ts";
import { RandomWriter } from "../support/random-writer.ts";
import { MiB } from "../support/units.ts";
import { until } from "../support/wait.ts";
import { CephCluster, POOL } from "./ceph-cluster.ts";
import { describeCeph, TestStore } from "./stores.ts";

const ENOSPC = { errno: ERR.ENOSPC };

describeCeph("a Ceph cluster in trouble", () => {
  let ceph: CephCluster;
  beforeAll(async () => {
    ceph = await new CephCluster().start();
    ceph.launch("mgr");
    // An operator's setting that would make an outage an error, after which the write could still land.
    appendFileSync(ceph.configuration, "[client.impatient]\nrados osd op timeout = 1\n");
    const caps = ["mon", "allow r", "osd", "allow rw"];
    const keyring = await ceph.tool("ceph", "auth", "get-or-create", "client.impatient", ...caps);
    appendFileSync(ceph.configuration, `key = ${/key = (\S+)/.exec(keyring)![1]}\n`);
  });
  afterAll(() => ceph.dispose());

  it("pauses I/O while its OSD is killed and started again, and loses nothing", async () => {
    const store = new TestStore(ceph.configuration);
    const server = await startServer(store.options({ cacheSize: "0", flags: ["--ceph-user", "impatient"] }));
    const disk = await newClone(server, "disk", 32 * MiB);
    const writer = new RandomWriter(disk, 1);
    await writer.progress(300);
    writer.confineTo(4 * MiB);
    await ceph.kill("osd");
    // Another client of that user gives up meanwhile.
    await expect(ceph.tool("rados", "--id", "impatient", "--pool", POOL, "stat", "any")).rejects.toThrow(
      /timed out/,
    );
    ceph.launch("osd");
    await writer.progress(300);
    await writer.stop();
    await disk.check("process");
    expect((await server.api.stats()).store.errors).toBe(0);
    expect((await server.api.fsck()).problems).toEqual([]);
  });

  it("fails writes with ENOSPC on a full pool, where a restart, trims, rm and gc still work", async () => {
    const store = new TestStore(ceph.configuration);
    const server = await startServer(store.options());
    const junk = await newDisk(server, "junk", 64 * MiB);
    await junk.fill();
    await junk.flush();
    await junk.client.disconnect();
    const disk = await newClone(server, "disk", 16 * MiB);
    await disk.write(0, 4096, { fua: true });

    const probe = await store.open();
    const objectCount = (await ceph.tool("rados", "--pool", POOL, "--all", "ls")).split("\n").length - 1;
    await ceph.tool("ceph", "osd", "pool", "set-quota", POOL, "max_objects", `${objectCount - 4}`);
    const hasRoom = () =>
      probe.writeBlob("probe", Buffer.of(1)).then(
        () => probe.removeBlob("probe").then(() => true),
        (error) => (expect(error.code).toBe("no-space"), false),
      );
    await until("a full pool", async () => !(await hasRoom()), 200);
    expect(await examinePool(store.location, store.access)).toContainEqual({
      level: "slow",
      message: expect.stringContaining("is full"),
    });
    const { totalBytes, freeBytes } = await probe.space();
    expect(totalBytes - freeBytes).toBeGreaterThan(64 * MiB);

    // Into a hole of an object that exists, which Ceph by itself would allow.
    await expect(disk.write(MiB, 4096, { fua: true })).rejects.toMatchObject(ENOSPC);
    await disk.fill(2 * MiB, 6 * MiB);
    await expect(disk.flush()).rejects.toMatchObject(ENOSPC);
    expect(await server.api.info("disk")).toMatchObject({
      state: "failing",
      problem: expect.stringMatching(/full/),
    });
    await server.crashAndRestart();
    disk.client = await server.connect("disk");
    await disk.zero(12 * MiB, 2 * CHUNK_BYTES);
    await disk.check("process");

    await server.vlmc("rm", "junk");
    await server.vlmc("gc");
    await until("room in the pool", hasRoom, 200);
    await disk.flush();
    expect(await server.stop()).toMatchObject({ code: 0 });
    await server.start({ cacheSize: "0" });
    disk.client = await server.connect("disk");
    await disk.check("power");
    expect((await server.api.fsck()).problems).toEqual([]);
  });
});
