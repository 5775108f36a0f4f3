import { radosVolume, rbdIops, sharedCeph } from "../ceph.ts";
import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { RANDOM_WRITE, sustainedWrites, throughput } from "../workloads.ts";

export const cephOverflows: Scenario = async (bench, settings) => {
  const { rounds, seconds, workingSetBytes } = settings;
  await sharedCeph(settings);
  const cachedUri = await radosVolume(bench, workingSetBytes / 2, workingSetBytes);
  const uncachedUri = await radosVolume(bench, 0, workingSetBytes);
  const sides = [
    async () => (await sustainedWrites(cachedUri, workingSetBytes, seconds)).iops,
    () => throughput(uncachedUri, RANDOM_WRITE, seconds),
    () => rbdIops(RANDOM_WRITE, seconds),
  ];
  const [ours, uncached, rbd] = await alternate(rounds, sides, (measure) => measure());
  const measured = { work: "Ceph: 4K random write, sustained, twice the cache", unit: "IOPS", ours } as const;
  return [
    { ...measured, against: ["cache off", uncached], target: ["at least", 2.5] },
    { ...measured, against: ["RBD", rbd], target: ["at least", 1.5] },
  ];
};
