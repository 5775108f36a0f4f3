import { expect, it } from "vitest";
import { shareAmongTests } from "../../support/fixtures.ts";
import { CMD, ERR } from "../../support/nbd-client.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { NetworkedCluster } from "./networked-cluster.ts";
import { Volume } from "./volumes.ts";

describeWith(["qemu-nbd", "network namespaces with nftables"], "links that are cut and healed", () => {
  const cluster = shareAmongTests(new NetworkedCluster());

  /** Overwrites everything during the cut, so that whatever arrives after it is stale. */
  async function writeThroughCut(volume, group, others, duringCut = async () => {}) {
    const writer = await volume.startWriter();
    await cluster.whileCut(group, others, async () => {
      await volume.disk.flush();
      await writer.progress(100);
      await writer.stop();
      await volume.disk.check("process");
      await duringCut();
      await volume.disk.fill();
      await volume.disk.flush();
    });
    await cluster.untilHealthy();
    await until("clean caches", async () => (await cluster.api.stats()).cache.dirtyBytes === 0, 100);
    await volume.disk.check("process");
    await volume.checkStore();
  }

  it("between a vlmcd and its primary, which still reaches the store, cost no write", async () => {
    const volume = await Volume.open(cluster);
    const { primary } = await volume.caches();
    await writeThroughCut(volume, ["vlmcd1"], [primary], async () =>
      expect((await volume.caches()).primary).not.toBe(primary),
    );
  });

  it("between a primary and its mirror lead to another pair", async () => {
    const volume = await Volume.open(cluster);
    const pair = Object.values(await volume.caches());
    await writeThroughCut(volume, [pair[0]], [pair[1]], async () =>
      expect(Object.values(await volume.caches()).sort()).not.toEqual(pair.toSorted()),
    );
  });

  it("between a synapse and all blockers lead to the other synapse", async () => {
    const volume = await Volume.open(cluster, { cache: "off" });
    const synapse = await volume.servedBy("synapse");
    await writeThroughCut(volume, [synapse], cluster.namesOf("blocker"), async () =>
      expect(await volume.servedBy("synapse")).not.toBe(synapse),
    );
  });

  it("around a blocker lead to the other blocker", async () => {
    const volume = await Volume.open(cluster, { cache: "writethrough" });
    const blocker = await volume.servedBy("blocker");
    await writeThroughCut(volume, [blocker], "all", async () =>
      expect(await volume.servedBy("blocker")).not.toBe(blocker),
    );
  });

  it("around a vlmcd are only a pause while nobody else wants its volume", async () => {
    const volume = await Volume.open(cluster);
    await volume.survives(() =>
      cluster.whileCut(["vlmcd1"], "all", () => cluster.untilMapped(volume.name, { role: "silent" })),
    );
    await cluster.untilHealthy();
    await volume.checkStore();
  });

  it("between a running vlmcd and the mapperds let another take over, which shuts it out", async () => {
    const volume = await Volume.open(cluster);
    await volume.disk.fill(0, 6 * MiB);
    const { successor, staleReply } = await cluster.whileCut(
      ["vlmcd1"],
      cluster.namesOf("mapperd"),
      async () => {
        const successor = await volume.through("vlmcd2");
        await successor.check("process");
        await successor.fill(0, 2 * MiB);
        // It still reaches its caches and the store, and has not been told: only their fences stop it.
        const staleReply = volume.disk.client.request({ type: CMD.WRITE, data: Buffer.alloc(4096, 0xee) });
        await successor.fill(2 * MiB);
        return { successor, staleReply };
      },
    );
    expect((await staleReply).error).toBe(ERR.EIO);
    await cluster.untilHealthy();
    await successor.check("process");
    await volume.checkStore(successor);
  });
});
