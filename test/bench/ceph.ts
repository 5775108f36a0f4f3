import { CephCluster, installCeph, POOL } from "../platforms/ceph/ceph-cluster.ts";
import { type FioTarget, runFio } from "../support/fio.ts";
import { MiB } from "../support/units.ts";
import type { Settings } from "./scenario.ts";
import type { Workbench } from "./workbench.ts";
import { SEQUENTIAL_WRITE, type Workload, fill, timedJob } from "./workloads.ts";

/** An RBD image of the working set's size, written from end to end. */
export const IMAGE = "disk";

let shared: CephCluster | undefined;
let namespaceCount = 0;

export function rbdTarget(image: string): FioTarget {
  return { ioengine: "rbd", pool: POOL, rbdname: image };
}

/** The cluster that all Ceph scenarios use, and that every process started from now on finds. */
export async function sharedCeph({ workingSetBytes }: Settings): Promise<CephCluster> {
  if (shared) return shared;
  installCeph();
  const ceph = new CephCluster();
  process.env.CEPH_CONF = ceph.configuration;
  try {
    await ceph.start();
    await ceph.tool("rbd", "create", `${POOL}/${IMAGE}`, "--size", `${workingSetBytes / MiB}M`);
    await runFio({ ...rbdTarget(IMAGE), ...SEQUENTIAL_WRITE.options, end_fsync: 1 });
  } catch (error) {
    await ceph.dispose();
    throw error;
  }
  return (shared = ceph);
}

export async function stopCeph(): Promise<void> {
  await shared?.dispose();
  shared = undefined;
}

/** For `--store`: a new namespace in RBD's pool. */
export function newRadosStore(): string {
  return `rados:${POOL}/store${++namespaceCount}`;
}

/** Gives the URI of a filled volume, which is held open between runs as a VM would hold it. */
export async function radosVolume(bench: Workbench, cacheBytes: number, sizeBytes: number): Promise<string> {
  const server = await bench.archipelago(cacheBytes, newRadosStore());
  await server.api.create("disk", sizeBytes);
  await server.connect("disk");
  return fill(server.uri("disk"));
}

/** One timed run on the image, through librbd with its default settings. */
export async function rbdIops(workload: Workload, seconds: number): Promise<number> {
  // librbd answers its first 24 MiB of writes before it has sent them. The lead-in uses those up.
  const isBuffered = workload.options.rw === "randwrite" && !workload.options.fsync;
  const [{ read, write }] = await runFio({
    ...timedJob(rbdTarget(IMAGE), workload, seconds),
    ramp_time: isBuffered ? 1 : 0,
  });
  return read.iops + write.iops;
}
