import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledVolume } from "../volumes.ts";
import { SEQUENTIAL_READ, SEQUENTIAL_WRITE, compare, fill } from "../workloads.ts";

const TARGETS = new Map([
  [SEQUENTIAL_READ, 0.8],
  [SEQUENTIAL_WRITE, 0.4],
]);

export const sequential: Scenario = async (bench, settings) => {
  const uris = [
    await filledVolume(await bench.archipelago(ampleCacheBytes(settings)), "disk", settings.workingSetBytes),
    await fill(await bench.nbdkitMemory(settings.workingSetBytes)),
  ];
  const rows: Row[] = [];
  for (const [workload, target] of TARGETS) {
    const [ours, nbdkit] = await compare(uris, workload, settings);
    const { title: work, unit } = workload;
    rows.push({ work, unit, ours, against: ["nbdkit memory", nbdkit], target: ["at least", target] });
  }
  return rows;
};
