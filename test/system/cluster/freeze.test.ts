import { expect, it } from "vitest";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests } from "../../support/fixtures.ts";
import { CMD, ERR } from "../../support/nbd-client.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { VOLUME_BYTES, Volume } from "./volumes.ts";

/** Data that no oracle knows, so that it shows wherever it lands. */
const STALE = Buffer.alloc(64 * KiB, 0xee);

describeWith(["qemu-nbd"], "an owner that is frozen, replaced and thawed changes nothing", () => {
  // A thawed cache then finds its dirty data overdue, and tries to write it back at once.
  const cluster = shareAmongTests(new Cluster({ flags: ["--dirty-age", "2"] }));

  /** A thawed service is found up only after it has read what was sent to it before. */
  async function untilAtRest() {
    await cluster.untilHealthy();
    await until("clean caches", async () => (await cluster.api.stats()).cache.dirtyBytes === 0, 100);
  }

  it.each(["writeback", "off"] as const)("a vlmcd, with cache=%s", async (cache) => {
    const volume = await Volume.open(cluster, { cache });
    const writer = await volume.startWriter();
    const { successor, staleReplies, stopped } = await cluster.whileFrozen(["vlmcd1"], async () => {
      // These were in flight, so they may have been done in time or be refused.
      const stopped = writer.stop().catch((error) => error);
      const staleReplies = [0, 5 * MiB].map((offset) =>
        volume.disk.client.request({ type: CMD.WRITE, offset, data: STALE }),
      );
      const successor = await volume.through("vlmcd2");
      await successor.check("process");
      await successor.fill();
      return { successor, staleReplies, stopped };
    });
    for (const reply of staleReplies) expect((await reply).error).toBe(ERR.EIO);
    expect([undefined, ERR.EIO]).toContain((await stopped)?.errno);
    await expect(volume.disk.check("process"), "its reads").rejects.toMatchObject({ errno: ERR.EIO });
    await successor.check("process");
    await untilAtRest();
    await volume.checkStore(successor);
  });

  it.each(["primary", "mirror"])("a cached, as the %s", async (copy) => {
    const volume = await Volume.open(cluster);
    const writer = await volume.startWriter();
    await cluster.whileFrozen([(await volume.caches())[copy]], async () => {
      await writer.progress(100);
      await writer.stop();
      await volume.disk.check("process");
      await volume.disk.fill();
      await volume.disk.flush();
    });
    await untilAtRest();
    await volume.disk.check("process");
    await volume.checkStore();
  });

  it.each([
    ["synapse", "off"],
    ["blocker", "writethrough"],
  ] as const)("a %s, with cache=%s", async (role, cache) => {
    const volume = await Volume.open(cluster, { cache });
    const { disk } = volume;
    await cluster.whileFrozen([await volume.servedBy(role)], async () => {
      // Some fit in the frozen process's socket. Together they fill it, or their cancellation would follow.
      const offsets = Array.from({ length: VOLUME_BYTES / MiB }, (_, index) => index * MiB);
      await Promise.all(offsets.map((offset) => disk.write(offset, 32 * KiB)));
      await disk.check("process");
      await disk.fill();
    });
    await untilAtRest();
    await volume.checkStore();
  });

  it("a blocker, in the middle of writes", async () => {
    const volume = await Volume.open(cluster, { cache: "off" });
    const victim = await volume.servedBy("blocker");
    const writer = await volume.startWriter();
    await cluster.whileFrozen([victim], async () => {
      await writer.progress(100);
      await writer.stop();
      await volume.disk.check("process");
      await volume.disk.fill();
    });
    await untilAtRest();
    await volume.checkStore();
  });

  it("a mapperd, in the middle of a garbage collection", async () => {
    const volume = await Volume.open(cluster);
    const victim = await volume.servedBy("mapperd");
    const other = cluster.namesOf("mapperd").find((name) => name !== victim);
    const [victimApi, otherApi] = [victim, other].map((name) => cluster.apiAt(cluster.member(name).api));
    const writer = await volume.startWriter();

    const begun = Promise.withResolvers<void>();
    const collection = victimApi.gc(() => begun.resolve());
    await Promise.race([begun.promise, collection]);
    const checkSnapshot = await cluster.whileFrozen([victim], async () => {
      const check = await volume.snapshot("meanwhile", otherApi);
      await otherApi.remove(`${volume.name}-base`);
      await writer.progress(100);
      return check;
    });
    await collection;
    await writer.stop();
    await untilAtRest();
    await checkSnapshot();
    await volume.checkStore();
  });
});
