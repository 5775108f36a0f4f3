import { KiB, MiB } from "../../support/units.ts";
import { alternate, elapsedMs } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";

const UNFLUSHED_BYTES = 16 * MiB;
const LIMIT_MS = 8000;

const FAULTS = [
  { state: "dead", during: "whileDead" },
  { state: "hung", during: "whileFrozen" },
] as const;

export const clusterTakeover: Scenario = async (bench, { rounds }) => {
  const cluster = await bench.cluster(8 * UNFLUSHED_BYTES);
  let volumeCount = 0;

  const takeoversMs = await alternate(rounds, FAULTS, async ({ during }) => {
    await cluster.untilHealthy();
    const name = `disk${++volumeCount}`;
    await cluster.api.create(name, UNFLUSHED_BYTES);
    await (await cluster.connect(name)).write(0, Buffer.alloc(UNFLUSHED_BYTES, 1));
    return cluster[during](["vlmcd1"], () =>
      elapsedMs(async () => {
        const successor = await cluster.connect(name, cluster.nbdOf("vlmcd2"));
        await successor.write(0, Buffer.alloc(4 * KiB, 2));
      }),
    );
  });
  return FAULTS.map(({ state }, index): Row => ({
    work: `Cluster: takeover from a ${state} vlmcd`,
    unit: "ms",
    ours: takeoversMs[index],
    against: ["limit", LIMIT_MS],
    target: ["under", 1],
  }));
};
