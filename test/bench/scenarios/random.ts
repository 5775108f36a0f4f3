import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledVolume } from "../volumes.ts";
import { RANDOM_READ, RANDOM_WRITE, SINGLE_READ, compare, fill } from "../workloads.ts";

export const random: Scenario = async (bench, settings) => {
  const { workingSetBytes } = settings;
  const uris = [
    await filledVolume(await bench.archipelago(ampleCacheBytes(settings)), "disk", workingSetBytes),
    await fill(await bench.nbdkitMemory(workingSetBytes)),
    await fill(await bench.qemuNbd(await bench.qcow2(workingSetBytes))),
  ];
  const rows: Row[] = [];
  for (const workload of [RANDOM_READ, SINGLE_READ, RANDOM_WRITE]) {
    const [ours, nbdkit, qemu] = await compare(uris, workload, settings);
    const measured = { work: workload.title, unit: workload.unit, ours };
    const lead: Row["target"] = workload === SINGLE_READ ? ["above", 1] : ["at least", 2];
    rows.push(
      { ...measured, against: ["nbdkit memory", nbdkit], target: ["at least", 0.8] },
      { ...measured, against: ["qemu-nbd, qcow2", qemu], target: lead },
    );
  }
  return rows;
};
