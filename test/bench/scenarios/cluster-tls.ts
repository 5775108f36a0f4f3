import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { attachedVolume } from "../volumes.ts";
import { RANDOM_READ, RANDOM_WRITE, SEQUENTIAL_READ, SEQUENTIAL_WRITE, compare } from "../workloads.ts";

export const clusterTls: Scenario = async (bench, settings) => {
  const volumeBytes = settings.workingSetBytes / 8;
  const uris: string[] = [];
  for (const tls of [true, false])
    uris.push(await attachedVolume(await bench.cluster(4 * volumeBytes, { tls }), "disk", volumeBytes));
  const rows: Row[] = [];
  for (const workload of [RANDOM_READ, RANDOM_WRITE, SEQUENTIAL_READ, SEQUENTIAL_WRITE]) {
    const [ours, plain] = await compare(uris, workload, settings);
    rows.push({
      work: `Cluster with TLS: ${workload.title}`,
      unit: workload.unit,
      ours,
      against: ["plaintext", plain],
    });
  }
  return rows;
};
