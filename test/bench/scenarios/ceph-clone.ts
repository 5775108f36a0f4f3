import { POOL } from "../../platforms/ceph/ceph-cluster.ts";
import { type FioTarget, runFio } from "../../support/fio.ts";
import { MiB } from "../../support/units.ts";
import { IMAGE, newRadosStore, rbdTarget, sharedCeph } from "../ceph.ts";
import { alternate, median } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledSnapshot } from "../volumes.ts";
import { RANDOM_WRITE } from "../workloads.ts";

const WRITE_COUNT = 256;

export const cephClone: Scenario = async (bench, settings) => {
  const ceph = await sharedCeph(settings);
  const server = await bench.archipelago(ampleCacheBytes(settings), newRadosStore());
  await filledSnapshot(server, "base", settings.workingSetBytes);
  const snapshot = `${POOL}/${IMAGE}@base`;
  await ceph.tool("rbd", "snap", "create", snapshot);
  await ceph.tool("rbd", "snap", "protect", snapshot);

  const side = (newClone: (name: string) => Promise<FioTarget>) => ({ newClone, grownMiB: [] as number[] });
  const ours = side(async (name) => ({ uri: server.uri((await server.api.clone("base", name)).name) }));
  const rbd = side((name) =>
    ceph.tool("rbd", "clone", snapshot, `${POOL}/${name}`).then(() => rbdTarget(name)),
  );
  const [oursMs, rbdMs] = await alternate(settings.rounds, [ours, rbd], async ({ newClone, grownMiB }) => {
    const round = grownMiB.length + 1;
    const clone = await newClone(`clone${round}`);
    const before = await ceph.allocatedBytes();
    // Both sides write the same offsets.
    const options = { ...RANDOM_WRITE.options, randrepeat: 1, randseed: round, io_size: WRITE_COUNT * 4096 };
    const [{ write }] = await runFio({ ...clone, ...options, end_fsync: 1 });
    grownMiB.push(((await ceph.allocatedBytes()) - before) / MiB);
    return write.runtime;
  });
  const work = `${WRITE_COUNT} 4K writes on a fresh clone`;
  return [
    {
      work: `Ceph: ${work}, and a flush`,
      unit: "ms",
      ours: oursMs,
      against: ["RBD", rbdMs],
      target: ["at most", 0.1],
    },
    {
      work: `Ceph: space for ${work}`,
      unit: "MiB",
      ours: median(ours.grownMiB),
      against: ["RBD", median(rbd.grownMiB)],
      target: ["at most", 0.05],
    },
  ];
};
