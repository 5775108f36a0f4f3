import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { filledVolume } from "../volumes.ts";
import { RANDOM_WRITE, sustainedWrites, throughput } from "../workloads.ts";

/** Write-back goes in waves, so a sustained rate needs a longer run than the others. */
const RUN_LENGTH_FACTOR = 3;

export const cacheOverflows: Scenario = async (bench, { rounds, seconds, workingSetBytes }) => {
  const cacheBytes = workingSetBytes / 2;
  const cachedUri = await filledVolume(await bench.archipelago(cacheBytes), "disk", workingSetBytes);
  const uncachedUri = await filledVolume(await bench.archipelago(0), "disk", workingSetBytes);
  const runSeconds = seconds * RUN_LENGTH_FACTOR;
  let slowestMs = 0;

  async function sustained(): Promise<number> {
    const run = await sustainedWrites(cachedUri, workingSetBytes, runSeconds);
    slowestMs = Math.max(slowestMs, run.slowestMs);
    return run.iops;
  }

  const sides = [sustained, () => throughput(uncachedUri, RANDOM_WRITE, runSeconds)];
  const [ours, uncached] = await alternate(rounds, sides, (measure) => measure());
  return [
    {
      work: "4K random write, sustained, twice the cache",
      unit: "IOPS",
      ours,
      against: ["cache off", uncached],
      target: ["at least", 2.5],
    },
    {
      work: "Slowest write, sustained, twice the cache",
      unit: "ms",
      ours: slowestMs,
      against: ["limit", 1000],
      target: ["at most", 1],
    },
  ];
};
