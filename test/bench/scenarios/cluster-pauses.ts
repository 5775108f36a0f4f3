import { randomInt } from "node:crypto";
import { FLAG, type NbdClient } from "../../support/nbd-client.ts";
import { KiB, MiB } from "../../support/units.ts";
import { alternate, elapsedMs } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";

const VOLUME_BYTES = 64 * MiB;
const BLOCK = Buffer.alloc(4 * KiB, 1);
const QUEUE_DEPTH = 4;
const WRITES_PER_LANE = 25;

const FAULTS = (["cached", "synapse", "blocker"] as const).flatMap((role) => [
  { role, event: "is killed", during: "whileDead", limitMs: 2000 } as const,
  { role, event: "hangs", during: "whileFrozen", limitMs: 8000 } as const,
]);

/** With FUA, so that each answer has needed every service down to the blocker. */
async function longestWaitMs(client: NbdClient): Promise<number> {
  const waitsMs: number[] = [];
  const write = () => client.write(randomInt(VOLUME_BYTES / BLOCK.length) * BLOCK.length, BLOCK, FLAG.FUA);
  const lane = async () => {
    for (let count = 0; count < WRITES_PER_LANE; count++) waitsMs.push(await elapsedMs(write));
  };
  await Promise.all(Array.from({ length: QUEUE_DEPTH }, lane));
  return Math.max(...waitsMs);
}

export const clusterPauses: Scenario = async (bench, { rounds }) => {
  const cluster = await bench.cluster(2 * VOLUME_BYTES);
  await cluster.api.create("disk", VOLUME_BYTES);
  const client = await cluster.connect("disk");

  const pausesMs = await alternate(rounds, FAULTS, async ({ role, during }) => {
    await cluster.untilHealthy();
    const busiest = await cluster.busiest(role, () => longestWaitMs(client));
    const { cacheNode } = await cluster.untilMapped("disk", { mirror: "ok" });
    // The first writes have been sent when the fault strikes.
    const longest = longestWaitMs(client);
    return cluster[during]([role === "cached" ? cacheNode : busiest], () => longest);
  });
  return FAULTS.map(({ role, event, limitMs }, index): Row => ({
    work: `Cluster: pause when a ${role} ${event}`,
    unit: "ms",
    ours: pausesMs[index],
    against: ["limit", limitMs],
    target: ["under", 1],
  }));
};
