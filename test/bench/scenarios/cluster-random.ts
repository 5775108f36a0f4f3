import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, attachedVolume } from "../volumes.ts";
import { RANDOM_READ, RANDOM_WRITE, type Workload, compare, fill } from "../workloads.ts";

function againstPeers({ title, unit }: Workload, [ours, nbdkit, qemu]: number[]): Row[] {
  const measured = { work: `Cluster: ${title}`, unit, ours };
  return [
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
  ];
  const reads = await compare(uris, RANDOM_READ, settings);

  // On another node, so that each volume has a cache to itself.
  uris.push(await attachedVolume(cluster, "mirrored", workingSetBytes, { mirror: true, vlmcd: "vlmcd2" }));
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
