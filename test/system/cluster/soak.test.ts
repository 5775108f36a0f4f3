import { expect, it } from "vitest";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests } from "../../support/fixtures.ts";
import { descriptorCount, privateResidentBytes } from "../../support/processes.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { Volume } from "./volumes.ts";

/**
 * What leaks with each attempt to reach a peer needs time to show. The cap makes a lap last half a
 * second on any machine, so that even a frozen peer is dialled several times between the samples.
 */
const BYTES_PER_SECOND = 32 * MiB;
const WARM_UP_LAPS = 10;
const SAMPLED_LAPS = 4;
const LAPS_BETWEEN = 20;
/** Heaps and allocators wander by less. Keeping a fifth of the data that passes would take more. */
const GROWTH_BYTES_MAX = 64 * MiB;

describeWith(["qemu-nbd"], "with a peer of each role away", () => {
  const cluster = shareAmongTests(new Cluster());

  it.each(["whileDead", "whileFrozen"])("memory and descriptors stay flat: %s", async (whileAway) => {
    const volume = await Volume.open(cluster, { bytesPerSecondLimit: BYTES_PER_SECOND });
    const away = ["vlmcd2"];
    for (const role of ["synapse", "blocker", "mapperd", "cached"] as const)
      away.push(cluster.member(await volume.servedBy(role)).name);
    const survivors = cluster.members.filter(({ name }) => !away.includes(name));

    async function laps(count) {
      const samples = [];
      for (let lap = 0; lap < count; lap++) {
        await volume.disk.fill();
        await volume.disk.flush();
        samples.push(
          survivors.map(({ pid }) => ({
            bytes: privateResidentBytes(pid),
            descriptors: descriptorCount(pid),
          })),
        );
      }
      return samples;
    }

    const [early, late] = await cluster[whileAway](away, async () => {
      await laps(WARM_UP_LAPS);
      const first = await laps(SAMPLED_LAPS);
      await laps(LAPS_BETWEEN);
      return [first, await laps(SAMPLED_LAPS)];
    });

    for (const [index, { name }] of survivors.entries()) {
      // The lowest against the highest, since a sample may catch an attempt to connect, or garbage.
      const growthOf = (key) =>
        Math.min(...late.map((sample) => sample[index][key])) -
        Math.max(...early.map((sample) => sample[index][key]));
      expect.soft(growthOf("bytes"), `the memory of ${name}`).toBeLessThan(GROWTH_BYTES_MAX);
      // One for each peer whose attempts to connect the early samples may all have missed.
      expect.soft(growthOf("descriptors"), `the descriptors of ${name}`).toBeLessThanOrEqual(2);
    }
    await cluster.untilHealthy();
    await volume.checkStore();
  });
});
