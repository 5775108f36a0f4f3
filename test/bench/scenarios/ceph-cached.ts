import { radosVolume, rbdIops, sharedCeph } from "../ceph.ts";
import { alternate } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes } from "../volumes.ts";
import { FLUSHED_WRITE, RANDOM_READ, RANDOM_WRITE, throughput } from "../workloads.ts";

export const cephCached: Scenario = async (bench, settings) => {
  const { rounds, seconds, workingSetBytes } = settings;
  await sharedCeph(settings);
  const uri = await radosVolume(bench, ampleCacheBytes(settings), workingSetBytes);
  const rows: Row[] = [];
  for (const [workload, ratio] of [
    [RANDOM_READ, 5],
    [FLUSHED_WRITE, 0.8],
    [RANDOM_WRITE, 5],
  ] as const) {
    const sides = [() => throughput(uri, workload, seconds), () => rbdIops(workload, seconds)];
    const [ours, rbd] = await alternate(rounds, sides, (measure) => measure());
    rows.push({
      work: `Ceph: ${workload.title}`,
      unit: "IOPS",
      ours,
      against: ["RBD", rbd],
      target: ["at least", ratio],
    });
  }
  return rows;
};
