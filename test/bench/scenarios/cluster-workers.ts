import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { attachedVolume } from "../volumes.ts";
import { RANDOM_READ, totalIops } from "../workloads.ts";

export const clusterWorkers: Scenario = async (bench, { rounds, seconds, workingSetBytes }) => {
  const sides: string[][] = [];
  for (const workers of ["2", "1"]) {
    const cluster = await bench.cluster(workingSetBytes / 2, { flags: ["--workers", workers] });
    // A volume lives on one worker, so it takes two to use both.
    sides.push([
      await attachedVolume(cluster, "first", workingSetBytes / 8),
      await attachedVolume(cluster, "second", workingSetBytes / 8),
    ]);
  }
  const [ours, single] = await alternate(rounds, sides, (uris) => totalIops(uris, RANDOM_READ, seconds));
  const work = "Cluster: 4K random read, two cached workers";
  return [{ work, unit: "IOPS", ours, against: ["one worker", single] }];
};
