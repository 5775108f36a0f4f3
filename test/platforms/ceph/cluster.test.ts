import { it } from "vitest";
import { startCluster } from "../../support/fixtures.ts";
import { KiB, MiB } from "../../support/units.ts";
import { VOLUME_BYTES, Volume } from "../../system/cluster/volumes.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("a cluster on a rados store", () => {
  it("loses nothing to a blocker that is frozen, replaced and thawed, or killed", async () => {
    const store = new TestStore();
    const cluster = await startCluster({ flags: ["--store", store.name, ...store.options().flags!] });
    const volume = await Volume.open(cluster, { cache: "off" });

    const frozen = await volume.servedBy("blocker");
    const { disk } = volume;
    await disk.fill();
    await cluster.whileFrozen([frozen], async () => {
      // Some fit in the frozen process's socket. Together they fill it, or their cancellation would follow.
      const offsets = Array.from({ length: VOLUME_BYTES / MiB }, (_, index) => index * MiB);
      await Promise.all(offsets.map((offset) => disk.write(offset, 32 * KiB)));
      await disk.check("process");
      await disk.fill();
    });
    // It is found up only after it has read what was sent to it before.
    await cluster.untilHealthy();
    await volume.checkStore();

    const killed = await volume.servedBy("blocker");
    let checkSnapshot!: () => Promise<void>;
    await volume.survives(async () => {
      await cluster.restart(killed);
      checkSnapshot = await volume.snapshot("meanwhile");
    });
    await checkSnapshot();
    await volume.checkStore();
  });
});
