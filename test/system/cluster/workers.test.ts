import { readdir } from "node:fs/promises";
import { expect, it } from "vitest";
import { startCluster } from "../../support/fixtures.ts";
import { describeWith } from "../../support/tools.ts";
import { NO_AGEING } from "../process/disks.ts";
import { Volume } from "./volumes.ts";

describeWith(["qemu-nbd"], "a cached with two workers", () => {
  it("keeps the volumes of both through a kill, and their mirrors through its loss", async () => {
    const cluster = await startCluster({ cacheSize: "128M", flags: ["--workers", "2", ...NO_AGEING] });
    const files = await readdir(cluster.member("node1").cacheDir);
    expect(files.filter((name) => name.endsWith(".pool"))).toHaveLength(2);

    // A new volume goes to the worker that has the fewest.
    const volumes = [
      await Volume.open(cluster, { mirror: false }),
      await Volume.open(cluster, { mirror: false }),
    ];
    const [first, second] = volumes;
    await first.survives(() => second.survives(() => cluster.restart("node1")));

    for (const { name } of volumes) await cluster.api.configure(name, { mirror: true }, []);
    await first.survives(() =>
      second.survives(async () => {
        await first.caches();
        await cluster.loseNodes((await second.caches()).primary);
      }),
    );
    for (const volume of volumes) await volume.checkStore();
  });
});
