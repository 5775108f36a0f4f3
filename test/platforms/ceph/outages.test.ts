import { appendFileSync } from "node:fs";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { examinePool } from "../../../services/blocker/rados/examine.ts";
import { CHUNK_BYTES } from "../../../services/common/contracts/geometry.ts";
import { startCluster, startServer } from "../../support/fixtures.ts";
import { ERR } from "../../support/nbd-client.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { Volume } from "../../system/cluster/volumes.ts";
import { newClone, newDisk } from "../../system/process/disks.ts";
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

  it("pauses a serve and a cluster while its OSD is killed and started again, and loses nothing", async () => {
    const [store, other] = [new TestStore(ceph.configuration), new TestStore(ceph.configuration)];
    const server = await startServer(store.options({ cacheSize: "0", flags: ["--ceph-user", "impatient"] }));
    const cluster = await startCluster({ flags: ["--store", other.name, ...other.options().flags!] });
    const volume = await Volume.open(cluster, { cache: "writethrough" });
    const disk = await newClone(server, "disk", 16 * MiB);
    const writer = new RandomWriter(disk, 1);
    await writer.progress(300);
    writer.confineTo(2 * MiB);

    await volume.survives(async () => {
      await ceph.kill("osd");
      // This takes longer than that user's timeout, and than a blocker's patience with its storage.
      expect(await examinePool(store.location, store.access)).toContainEqual({
        level: "slow",
        message: expect.stringContaining("do not answer"),
      });
      ceph.launch("osd");
    });
    await writer.progress(100);
    await writer.stop();
    await disk.check("process");
    expect((await server.api.stats()).store.errors).toBe(0);
    expect((await server.api.fsck()).problems).toEqual([]);
    await volume.checkStore();
  });

  const setQuota = (objectCount: number) =>
    ceph.tool("ceph", "osd", "pool", "set-quota", POOL, "max_objects", `${objectCount}`);

  async function setFullRatio(ratio: number) {
    const commands = ["nearfull", "backfillfull", "full"].map((level) => `set-${level}-ratio`);
    await Promise.all(commands.map((command) => ceph.tool("ceph", "osd", command, `${ratio}`)));
  }

  async function reachQuota() {
    const objects = (await ceph.tool("rados", "--pool", POOL, "--all", "ls")).trimEnd().split("\n");
    // Removing the junk is enough to get below it.
    await setQuota(objects.length - 4);
    onTestFinished(async () => void (await setQuota(0)));
  }

  it.each([
    ["at its quota", reachQuota, async () => {}],
    ["on a full OSD", () => setFullRatio(0.0001), () => setFullRatio(0.95)],
  ])(
    "fails writes to a pool %s with ENOSPC, where a restart, trims, rm and gc work",
    async (_, fill, relieve) => {
      const store = new TestStore(ceph.configuration);
      const server = await startServer(store.options());
      const junk = await newDisk(server, "junk", 64 * MiB);
      await junk.fill();
      await junk.flush();
      await junk.client.disconnect();
      const disk = await newClone(server, "disk", 16 * MiB);
      await disk.write(0, 4096, { fua: true });

      const probe = await store.open();
      await fill();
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
      const usedBytes = () => probe.space().then(({ totalBytes, freeBytes }) => totalBytes - freeBytes);
      await until("the manager's figures", async () => (await usedBytes()) > 64 * MiB, 200);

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

      const objectCount = (await store.dataObjects()).length;
      await server.vlmc("rm", "junk");
      await server.vlmc("gc");
      expect((await store.dataObjects()).length).toBeLessThanOrEqual(objectCount - 16);
      await relieve();
      await until("room in the pool", hasRoom, 200);
      await disk.flush();
      expect(await server.stop()).toMatchObject({ code: 0 });
      await server.start({ cacheSize: "0" });
      disk.client = await server.connect("disk");
      await disk.check("power");
      expect((await server.api.fsck()).problems).toEqual([]);
    },
  );
});
