import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledVolume } from "../volumes.ts";
import { RANDOM_WRITE, compare } from "../workloads.ts";

export const cacheFits: Scenario = async (bench, settings) => {
  const uris = [
    await filledVolume(await bench.archipelago(ampleCacheBytes(settings)), "disk", settings.workingSetBytes),
    await filledVolume(await bench.archipelago(0), "disk", settings.workingSetBytes),
  ];
  const [ours, uncached] = await compare(uris, RANDOM_WRITE, settings);
  const work = "4K random write that fits the cache";
  return [{ work, unit: "IOPS", ours, against: ["cache off", uncached], target: ["at least", 4] }];
};
