import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, attachedVolume } from "../volumes.ts";
import { SEQUENTIAL_READ, SEQUENTIAL_WRITE, compare, fill } from "../workloads.ts";

export const clusterSequential: Scenario = async (bench, settings) => {
  const uris = [
    await attachedVolume(await bench.cluster(ampleCacheBytes(settings)), "disk", settings.workingSetBytes),
    await fill(await bench.qemuNbd(await bench.qcow2(settings.workingSetBytes))),
  ];
  const rows: Row[] = [];
  for (const workload of [SEQUENTIAL_READ, SEQUENTIAL_WRITE]) {
    const [ours, qemu] = await compare(uris, workload, settings);
    const measured = { work: `Cluster: ${workload.title}`, unit: workload.unit, ours };
    rows.push({ ...measured, against: ["qemu-nbd, qcow2", qemu], target: ["at least", 1] });
  }
  return rows;
};
