import { it } from "vitest";
import { Volume } from "../cluster/volumes.ts";
import { startCluster } from "../support/fixtures.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("a cluster on a rados store", () => {
  it("loses nothing to a blocker that is frozen, replaced and thawed, or killed", async () => {
    const store = new TestStore();
    const cluster = await startCluster({ flags: ["--store", store.name, ...store.options().flags!] });
    const volume = await Volume.open(cluster, { cache: "off" });

    const frozen = await volume.servedBy("blocker");
    const writer = await volume.startWriter();
    await cluster.whileFrozen([frozen], async () => {
      await writer.progress(100);
      await writer.stop();
      await volume.disk.check("process");
      await volume.disk.fill();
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
