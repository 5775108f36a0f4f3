import { describe, expect, onTestFinished, vi } from "vitest";
import { FileBlocker } from "../../services/blocker/file/file-blocker.ts";
import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import { StoreMapper } from "../../services/mapperd/api/store-mapper.ts";
import { GiB, KiB, MiB } from "../support/units.ts";
import { ROLES } from "./cluster.ts";
import { admin, busy, byteAt, cluster, fill, loseNode, mapping, open, scenario, until } from "./scenario.ts";

const storeWrites = async () => (await admin.stats()).store.writes;

/** The catalog still works. */
function failWriteBacks() {
  const spy = vi.spyOn(FileBlocker.prototype, "write").mockRejectedValue(new Error("a bad disk"));
  onTestFinished(() => spy.mockRestore());
}

describe("leases", () => {
  scenario("refuse a second writer with the holder's name, until the first has gone", async (device) => {
    await expect(open("vlmcd2")).rejects.toMatchObject(busy(/in use by vlmcd1/));
    await expect(admin.remove("v")).rejects.toMatchObject(busy(/of vlmcd1/));
    device.close();
    expect(await byteAt(await open("vlmcd2"))).toBe(1);
  });

  scenario(
    "are broken by unlock, which keeps what was answered and shuts the old client out",
    async (device) => {
      expect((await admin.unlock("v")).holder).toBe("");
      await expect(fill(device, 2)).rejects.toMatchObject(busy(/vlmc unlock/));
      const next = await open("vlmcd1");
      expect(await byteAt(next)).toBe(1);
      expect((await admin.mappings()).map(({ role }) => role).sort()).toEqual(["owner", "superseded"]);
      next.close();
      await expect(fill(device, 2)).rejects.toMatchObject({ code: "busy" });
    },
  );

  scenario("are broken by unlock while their holder hangs", async (device) => {
    const holder = cluster.network.processes.get("vlmcd1")!;
    holder.isFrozen = true;
    await admin.unlock("v");
    holder.isFrozen = false;
    await expect(fill(device, 2)).rejects.toMatchObject(busy(/taken over/));
    expect(await byteAt(await open("vlmcd2"))).toBe(1);
  });

  scenario(
    "come back to a holder that was only away, though another wrote its volume back meanwhile",
    async (device) => {
      const holder = cluster.network.processes.get("vlmcd1")!;
      holder.isFrozen = true;
      await until(async () => (await admin.info("v")).holder === "");
      await admin.snapshot("v", "s");
      holder.isFrozen = false;
      await fill(device, 2, 4096);
      expect([await byteAt(device), await byteAt(device, 4096)]).toEqual([1, 2]);
    },
  );

  scenario("never return to a client that was still waiting when another took them", async () => {
    const { cacheNode, mirrorNode } = await mapping();
    cluster.kill("vlmcd1");
    const heals = [cacheNode, mirrorNode].map((node) => cluster.network.cut("vlmcd1", node));
    await cluster.start("vlmcd1");
    const waiting = await open("vlmcd1");
    const other = await open("vlmcd2");
    await fill(other, 5);
    other.close();
    await until(async () => (await admin.info("v")).holder === "");
    for (const heal of heals) heal();
    await expect(fill(waiting, 7)).rejects.toMatchObject(busy(/taken over/));
    expect(await byteAt(await open("vlmcd2"))).toBe(5);
  });

  scenario("let no reader of a snapshot have it removed", async () => {
    await admin.snapshot("v", "s");
    for (const vlmcd of ROLES.vlmcd) {
      const reader = await open(vlmcd, "s");
      await expect(admin.remove("s")).rejects.toMatchObject(busy(new RegExp(vlmcd)));
      reader.close();
    }
    await admin.remove("s");
  });
});

describe("a handover", () => {
  scenario("shows each end the other's writes, even in what it knew to be empty", async (source) => {
    await admin.handover("v", "vlmcd2");
    const target = await open("vlmcd2");
    expect(await byteAt(target, MiB)).toBe(0);
    await fill(source, 2, MiB);
    expect(await byteAt(target, MiB)).toBe(2);
    expect(await byteAt(source, 2 * MiB)).toBe(0);
    await fill(target, 3, 2 * MiB);
    expect(await byteAt(source, 2 * MiB)).toBe(3);

    source.close();
    await until(async () => (await admin.mappings()).every(({ handoverTo }) => handoverTo === ""));
    await expect(open("vlmcd1")).rejects.toMatchObject(busy(/in use by vlmcd2/));
    expect(await byteAt(target)).toBe(1);
  });

  scenario("outlasts a target that only looked, and ends when it is cancelled", async (source) => {
    await expect(admin.handover("v", "vlmcd9")).rejects.toMatchObject({ code: "not-found" });
    await admin.handover("v", "vlmcd2");
    (await open("vlmcd2")).close();
    await delay(20_000);
    const target = await open("vlmcd2");
    await admin.handover("v", "");
    await expect(fill(target, 2)).rejects.toMatchObject({ code: "busy" });
    await fill(source, 3);
    expect(await byteAt(source)).toBe(3);
  });

  scenario("can be followed at once by one back", async (source) => {
    const targets = [source];
    for (const name of ["vlmcd2", "vlmcd1", "vlmcd2", "vlmcd1"]) {
      await admin.handover("v", name);
      targets.push(await open(name));
      await fill(targets[1], 2);
      await delay(3000);
      targets.shift()!.close();
      await until(async () => (await admin.mappings()).every(({ handoverTo }) => handoverTo === ""));
    }
    expect(await byteAt(targets[0])).toBe(2);
  });

  scenario("ends although its source has restarted and forgotten it", async () => {
    await admin.handover("v", "vlmcd2");
    const target = await open("vlmcd2");
    await fill(target, 2);
    cluster.kill("vlmcd1");
    await cluster.start("vlmcd1");
    await delay(30_000);
    await expect(open("vlmcd1")).rejects.toMatchObject(busy(/in use by vlmcd2/));
    expect(await byteAt(target)).toBe(2);
  });

  scenario("is not ended by a mapperd that only cannot hear its source", async (source) => {
    await admin.handover("v", "vlmcd2");
    await open("vlmcd2");
    const heal = cluster.network.cut("mapperd2", "vlmcd1");
    await delay(30_000);
    heal();
    await fill(source, 2);
  });

  scenario("whose source is gone can be cancelled in the target's favour", async () => {
    await admin.handover("v", "vlmcd2");
    const target = await open("vlmcd2");
    cluster.kill("vlmcd1");
    await admin.handover("v", "");
    expect((await mapping()).handoverTo).toBe("");
    expect(await byteAt(target)).toBe(1);
  });

  scenario("leaves the source its volume when the answer to its new tenure is lost", async (source) => {
    await admin.handover("v", "vlmcd2");
    await open("vlmcd2");
    cluster.kill("vlmcd2");
    const { own } = StoreMapper.prototype;
    const spy = vi.spyOn(StoreMapper.prototype, "own").mockImplementationOnce(async function (...args) {
      await own.apply(this, args);
      // As the vlmcd does when it has had no answer.
      return own.apply(this, args);
    });
    onTestFinished(() => spy.mockRestore());
    await fill(source, 2);
    expect(spy.mock.settledResults[0].type).toBe("rejected");
  });
});

describe("mirrors", () => {
  scenario("give way to write-through while there is only one cache node, and come back", async (device) => {
    for (const node of ["node2", "node3"]) cluster.kill(node);
    await fill(device, 2, 4096);
    expect(await mapping()).toMatchObject({ cacheMode: "writethrough", mirror: "missing" });
    await until(async () => (await mapping()).dirtyBytes === 0);
    await cluster.start("node2");
    await until(async () => (await mapping()).mirror === "ok");
    expect(await mapping()).toMatchObject({
      cacheMode: "writeback",
      cacheNode: "node1",
      mirrorNode: "node2",
    });
  });

  scenario("have a write before it is answered", async (device) => {
    cluster.network.cut("node1", (await mapping()).mirrorNode);
    const written = fill(device, 2);
    await Promise.race([written, delay(1000)]);
    await loseNode("node1");
    await written;
    expect(await byteAt(device)).toBe(2);
  });

  scenario("that have no room for a write leave it to the store", async (device) => {
    await admin.drain("node3", true);
    await admin.create("hog", GiB);
    await admin.configure("hog", { mirror: false }, []);
    const hog = await open("vlmcd2", "hog");
    await cluster.untilHealthy();
    failWriteBacks();
    await expect(fill(hog, 1, 0, 16 * MiB)).rejects.toMatchObject({ code: "io" });
    await expect(fill(device, 2, 8192)).rejects.toMatchObject({ code: "io" });
  });

  scenario("are left alone while they fill, and count only afterwards", async (device) => {
    failWriteBacks();
    await loseNode((await mapping()).mirrorNode);
    await fill(device, 2, 4096);
    const { service } = cluster.vlmcds.get("vlmcd1")!;
    const { failoverCount } = service;
    await delay(12_000);
    await fill(device, 3, 4096);
    expect([(await mapping()).mirror, service.failoverCount]).toEqual(["filling", failoverCount]);
    await loseNode("node1");
    await expect(byteAt(device)).rejects.toMatchObject({ code: "lost" });
  });

  scenario("are not needed by a busy volume that writes through", async (device) => {
    await admin.configure("v", { cache: "writethrough" }, []);
    for (let count = 0; count < 10; count++, await delay(500)) await fill(device, 2);
    await loseNode("node1");
    expect(await byteAt(device)).toBe(2);
  });

  scenario("take over from a primary that alone has lost the store", async (device) => {
    for (const synapse of ROLES.synapse) cluster.network.cut("node1", synapse);
    await Promise.race([device.flush(), delay(8000)]);
    expect((await mapping()).cacheNode).not.toBe("node1");
    expect(await byteAt(device)).toBe(1);
  });

  scenario("do not when all have lost it", async (device) => {
    for (const synapse of ROLES.synapse) cluster.kill(synapse);
    await delay(20_000);
    expect(await Promise.race([byteAt(device), delay(1000)])).toBe(1);
  });

  scenario("are waited for after a reboot, when only they have the writes", async (device) => {
    device.close();
    await until(async () => (await admin.info("v")).holder === "");
    await admin.create("local", GiB);
    const local = await open("vlmcd1", "local", true);
    await cluster.untilHealthy();
    await fill(local, 2);
    const heal = cluster.network.cut("vlmcd1", (await mapping("local")).mirrorNode);
    for (const name of ["vlmcd1", "node1"]) cluster.kill(name, { losePool: true });
    cluster.bootId = "next";
    for (const name of ["node1", "vlmcd1"]) await cluster.start(name);
    const rebooted = await open("vlmcd1", "local", true);
    heal();
    expect(await byteAt(rebooted)).toBe(2);
  });

  scenario("are chosen among those that the primary can reach", async (device) => {
    const { mirrorNode } = await mapping();
    cluster.network.cut("node1", mirrorNode);
    await fill(device, 2);
    await until(async () => (await mapping()).mirror === "ok");
    expect((await mapping()).mirrorNode).toBe(mirrorNode === "node2" ? "node3" : "node2");
  });

  scenario("answer a flush alone only with durability=mirror", async (device) => {
    await admin.configure("v", { durability: "mirror" }, []);
    const before = await storeWrites();
    await device.write(0, Buffer.alloc(4096, 2), { durable: true });
    await device.flush();
    expect(await storeWrites()).toBe(before);
    await admin.configure("v", {}, ["durability"]);
    await device.flush();
    expect(await storeWrites()).toBe(before + 1);
  });

  scenario("leave the volume stopped when both copies are lost, until that is accepted", async (device) => {
    await device.flush();
    await fill(device, 2);
    const { cacheNode, mirrorNode } = await mapping();
    for (const node of [cacheNode, mirrorNode]) cluster.kill(node, { losePool: true });
    for (const node of [cacheNode, mirrorNode]) await cluster.start(node);
    await expect(device.flush()).rejects.toMatchObject({ code: "lost" });
    expect(await admin.info("v")).toMatchObject({
      state: "lost",
      problem: expect.stringMatching(/accept-loss v/),
    });
    await admin.acceptLoss("v");
    await delay(2000);
    expect(await byteAt(device)).toBe(1);
  });

  scenario(
    "that stay silent with their primary stop the volume, which goes on when one returns",
    async (device) => {
      const { cacheNode, mirrorNode } = await mapping();
      for (const node of [cacheNode, mirrorNode]) cluster.kill(node);
      await expect(byteAt(device)).rejects.toMatchObject({ code: "lost" });
      await cluster.start(mirrorNode);
      await until(async () => (await admin.info("v")).state === "ok");
      expect(await byteAt(device)).toBe(1);
    },
  );
});

describe("placement", () => {
  scenario("never shows a volume the buckets that it left on a node", async (device) => {
    const reopen = async (former: BlockDevice, vlmcd: string) => {
      former.close();
      await until(async () => (await admin.info("v")).holder === "");
      return open(vlmcd);
    };
    await admin.configure("v", { mirror: false }, []);
    const elsewhere = await reopen(device, "vlmcd2");
    await fill(elsewhere, 2);
    expect(await byteAt(await reopen(elsewhere, "vlmcd1"))).toBe(2);
  });

  scenario("prefers the local cache, and else keeps the clones of an image together", async () => {
    expect((await mapping()).cacheNode).toBe("node1");
    await admin.snapshot("v", "image");
    await admin.drain("node1", true);
    expect(await mapping()).toMatchObject({
      cacheNode: expect.not.stringMatching("node1"),
      mirrorNode: expect.not.stringMatching("node1"),
    });
    for (const name of ["a", "b", "c", "d", "e", "f"]) {
      await admin.clone("image", name);
      await open("vlmcd1", name);
    }
    expect(new Set((await admin.mappings()).map(({ cacheNode }) => cacheNode)).size).toBe(1);
    expect((await admin.status()).find(({ name }) => name === "node1")?.state).toBe("drained");
  });

  scenario(
    "keeps a volume on its blocker through snapshots, and does not move it back after a failure",
    async (device) => {
      const writesBy = async () => {
        const before = cluster.blockerWrites();
        await fill(device, 2);
        await device.flush();
        return ROLES.blocker.filter((name) => cluster.blockerWrites()[name] > before[name]);
      };
      const [first] = await writesBy();
      for (const name of ["s1", "s2", "s3", "s4"]) {
        await admin.snapshot("v", name);
        expect(await writesBy()).toEqual([first]);
      }
      cluster.kill(first);
      const [second] = await writesBy();
      expect(second).not.toBe(first);
      await cluster.start(first);
      await cluster.untilHealthy();
      expect(await writesBy()).toEqual([second]);
    },
  );
});

describe("a blocker", () => {
  scenario("is replaced when its disk hangs", async (device) => {
    await device.flush();
    const [busiest] = Object.entries(cluster.blockerWrites()).find(([, count]) => count > 0)!;
    await fill(device, 2);
    cluster.network.processes.get(busiest)!.hasStuckDisk = true;
    expect(await Promise.race([device.flush().then(() => "flushed"), delay(8000)])).toBe("flushed");
  });
});

describe("a policy", () => {
  scenario("takes effect although the holder's own commit is the first to bring it the news", async () => {
    for (let round = 0; round < 10; round++) {
      const name = `v${round}`;
      await admin.create(name, GiB);
      const device = await open("vlmcd1", name);
      // The mirror and the first write are each noted in the catalog.
      await Promise.all([admin.configure(name, { cache: "off" }, []), fill(device, 1)]);
      expect((await mapping(name)).cacheMode).toBe("off");
    }
  });
});

describe("limits", () => {
  scenario("keep a volume within its cache quota and its dirty limit", async (device) => {
    await admin.configure("v", { cacheQuotaBytes: MiB, dirtyLimitBytes: 256 * KiB, mirror: false }, []);
    await until(async () => (await admin.stats()).cache.usedBytes <= 4096);
    for (let step = 0; step < 40; step++) {
      await fill(device, step, step * MiB, 128 * KiB);
      const { cache } = await admin.stats();
      expect(cache.dirtyBytes).toBeLessThanOrEqual(256 * KiB);
      expect(cache.usedBytes).toBeLessThanOrEqual(MiB + 256 * KiB);
    }
    await admin.snapshot("v", "s");
    for (let step = 0; step < 40; step++) {
      await device.read(step * MiB, Buffer.alloc(128 * KiB));
      expect(await byteAt(device, step * MiB)).toBe(step);
    }
    expect((await admin.stats()).cache.usedBytes).toBeLessThanOrEqual(MiB);
  });

  scenario("cap IOPS and bandwidth", async (device) => {
    const secondsFor = (count: number, length: number) =>
      Math.round(Math.max(...Array.from({ length: count }, () => device.paceMs(length))) / 1000);
    await admin.configure("v", { iopsLimit: 100 }, []);
    expect(secondsFor(500, 512)).toBe(5);
    await admin.configure("v", { bytesPerSecondLimit: MiB }, ["iopsLimit"]);
    expect(secondsFor(80, 128 * KiB)).toBe(10);
    await admin.configure("v", {}, ["bytesPerSecondLimit"]);
    expect(secondsFor(500, 512)).toBe(0);
  });

  scenario("let a quiet volume write while a busy one has filled the cache", async (quiet) => {
    await admin.create("busy", GiB);
    for (const name of ["v", "busy"]) await admin.configure(name, { mirror: false }, []);
    const busyDevice = await open("vlmcd1", "busy");
    await fill(busyDevice, 1);
    await fill(quiet, 1);
    for (const synapse of ROLES.synapse) cluster.kill(synapse);
    let isBusyDone = false;
    void fill(busyDevice, 2, 0, 16 * MiB).then(() => (isBusyDone = true));
    await delay(10_000);
    await fill(quiet, 3, 8192, 32 * KiB);
    expect(isBusyDone).toBe(false);
  });
});
