import { newRadosStore, rbdIops, sharedCeph } from "../ceph.ts";
import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, attachedVolume } from "../volumes.ts";
import { FLUSHED_WRITE, settle, throughput } from "../workloads.ts";

export const cephMirror: Scenario = async (bench, settings) => {
  const { rounds, seconds, workingSetBytes } = settings;
  await sharedCeph(settings);
  const cluster = await bench.cluster(ampleCacheBytes(settings), { flags: ["--store", newRadosStore()] });
  const uri = await attachedVolume(cluster, "disk", workingSetBytes, { mirror: true });

  // Only while it is timed, since a flush must otherwise leave nothing to write back during RBD's run.
  async function mirrored(): Promise<number> {
    const setDurability = async (durability: "store" | "mirror") => {
      await cluster.api.configure("disk", { durability }, []);
      await cluster.untilMapped("disk", { mirror: "ok" });
    };
    await setDurability("mirror");
    const iops = await throughput(uri, FLUSHED_WRITE, seconds);
    await setDurability("store");
    await settle(uri);
    return iops;
  }

  const [ours, rbd] = await alternate(rounds, [mirrored, () => rbdIops(FLUSHED_WRITE, seconds)], (measure) =>
    measure(),
  );
  const work = `Ceph, durability=mirror: ${FLUSHED_WRITE.title}`;
  return [{ work, unit: "IOPS", ours, against: ["RBD", rbd], target: ["at least", 3] }];
};
