import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, attachedVolume } from "../volumes.ts";
import { RANDOM_READ, RANDOM_WRITE, type Workload, compare, fill } from "../workloads.ts";

function againstPeers({ title, unit }: Workload, [ours, nbdkit, qemu, mirrored]: number[]): Row[] {
  const installed = { work: `Cluster, mirrored: ${title}`, unit, ours: mirrored };
  const measured = { work: `Cluster: ${title}`, unit, ours };
  return [
    { ...installed, against: ["nbdkit memory", nbdkit] },
    { ...installed, against: ["qemu-nbd, qcow2", qemu] },
    { ...measured, against: ["nbdkit memory", nbdkit], target: ["at least", 0.35] },
    { ...measured, against: ["qemu-nbd, qcow2", qemu], target: ["at least", 1] },
  ];
}

export const clusterRandom: Scenario = async (bench, settings) => {
  const { workingSetBytes } = settings;
  const cluster = await bench.cluster(ampleCacheBytes(settings));
  const uris = [
    await attachedVolume(cluster, "alone", workingSetBytes),
    await fill(await bench.nbdkitMemory(workingSetBytes)),
    await fill(await bench.qemuNbd(await bench.qcow2(workingSetBytes))),
    // On another node, so that each volume has a primary cache to itself.
    await attachedVolume(cluster, "mirrored", workingSetBytes, { mirror: true, vlmcd: "vlmcd2" }),
  ];
  const reads = await compare(uris, RANDOM_READ, settings);
  const writes = await compare(uris, RANDOM_WRITE, settings);
  return [
    ...againstPeers(RANDOM_READ, reads),
    ...againstPeers(RANDOM_WRITE, writes),
    {
      work: "Cluster: 4K random write, mirrored",
      unit: "IOPS",
      ours: writes[3],
      against: ["no mirror", writes[0]],
      target: ["at least", 0.5],
    },
  ];
};
