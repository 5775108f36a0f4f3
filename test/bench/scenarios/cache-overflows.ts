import { runFio } from "../../support/fio.ts";
import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { filledVolume } from "../volumes.ts";
import { RANDOM_WRITE, settle, throughput, timedJob } from "../workloads.ts";

/** Write-back goes in waves, so a sustained rate needs a longer run than the others. */
const RUN_LENGTH_FACTOR = 3;

export const cacheOverflows: Scenario = async (bench, { rounds, seconds, workingSetBytes }) => {
  const cacheBytes = workingSetBytes / 2;
  const cachedUri = await filledVolume(await bench.archipelago(cacheBytes), "disk", workingSetBytes);
  const uncachedUri = await filledVolume(await bench.archipelago(0), "disk", workingSetBytes);
  const runSeconds = seconds * RUN_LENGTH_FACTOR;
  let slowestMs = 0;

  async function sustained(): Promise<number> {
    // The first job uses up the clean cache; the second's ramp, whatever drained between the two.
    const [saturating, timed] = await runFio(
      { uri: cachedUri, ...RANDOM_WRITE.options, io_size: workingSetBytes },
      { ...timedJob(cachedUri, RANDOM_WRITE, runSeconds), stonewall: 1, ramp_time: 1 },
    );
    await settle(cachedUri);
    slowestMs = Math.max(slowestMs, saturating.write.lat_ns.max / 1e6, timed.write.lat_ns.max / 1e6);
    return timed.write.iops;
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
