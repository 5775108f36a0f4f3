import { POOL } from "../../platforms/ceph/ceph-cluster.ts";
import { IMAGE, radosVolume, sharedCeph } from "../ceph.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { RANDOM_READ, RANDOM_WRITE, compare } from "../workloads.ts";

export const cephUncached: Scenario = async (bench, settings) => {
  await sharedCeph(settings);
  const uris = [
    await radosVolume(bench, 0, settings.workingSetBytes),
    await bench.qemuNbd(`rbd:${POOL}/${IMAGE}`, ["--format=raw", "--cache=none"]),
  ];
  const rows: Row[] = [];
  for (const workload of [RANDOM_READ, RANDOM_WRITE]) {
    const [ours, qemu] = await compare(uris, workload, settings);
    const work = `Ceph, cache off: ${workload.title}`;
    rows.push({ work, unit: "IOPS", ours, against: ["qemu-nbd on RBD", qemu], target: ["at least", 0.8] });
  }
  return rows;
};
