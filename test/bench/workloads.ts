import { tmpdir } from "node:os";
import { run } from "../support/child.ts";
import { type FioJob, type FioTarget, runFio } from "../support/fio.ts";
import { MiB } from "../support/units.ts";
import { alternate } from "./rounds.ts";
import type { Settings } from "./scenario.ts";

export interface Workload {
  readonly title: string;
  readonly unit: "IOPS" | "MiB/s";
  readonly options: Record<string, string | number>;
}

const RANDOM = { bs: "4k", norandommap: 1, randrepeat: 0 };

export const RANDOM_READ: Workload = {
  title: "4K random read, depth 16",
  unit: "IOPS",
  options: { ...RANDOM, rw: "randread", iodepth: 16 },
};
export const RANDOM_WRITE: Workload = {
  title: "4K random write, depth 16",
  unit: "IOPS",
  options: { ...RANDOM, rw: "randwrite", iodepth: 16 },
};
export const SINGLE_READ: Workload = {
  title: "4K random read, depth 1",
  unit: "IOPS",
  options: { ...RANDOM, rw: "randread", iodepth: 1 },
};
export const FLUSHED_WRITE: Workload = {
  title: "4K overwrite, a flush after each",
  unit: "IOPS",
  options: { ...RANDOM, rw: "randwrite", iodepth: 1, fsync: 1 },
};
export const SEQUENTIAL_READ: Workload = {
  title: "1M sequential read, depth 4",
  unit: "MiB/s",
  options: { bs: "1M", rw: "read", iodepth: 4 },
};
export const SEQUENTIAL_WRITE: Workload = {
  title: "1M sequential write, depth 4",
  unit: "MiB/s",
  options: { bs: "1M", rw: "write", iodepth: 4 },
};

export function timedJob(disk: string | FioTarget, workload: Workload, seconds: number): FioJob {
  const target = typeof disk === "string" ? { uri: disk } : disk;
  return { ...target, ...workload.options, time_based: 1, runtime: `${Math.round(seconds * 1000)}ms` };
}

/** Leaves neither the server nor the kernel anything to write back during somebody else's run. */
export async function settle(uri: string): Promise<void> {
  await run("nbdsh", "-u", uri, "-c", "h.flush(); h.shutdown()");
  await run("sync", "--file-system", tmpdir());
}

/** Writes all of an export, so that reads meet data and writes overwrite. */
export async function fill(uri: string): Promise<string> {
  await runFio({ uri, ...SEQUENTIAL_WRITE.options });
  await settle(uri);
  return uri;
}

/** One timed run, in the workload's unit. */
export async function throughput(uri: string, workload: Workload, seconds: number): Promise<number> {
  const [{ read, write }] = await runFio(timedJob(uri, workload, seconds));
  if (write.io_bytes > 0) await settle(uri);
  return workload.unit === "IOPS" ? read.iops + write.iops : (read.bw_bytes + write.bw_bytes) / MiB;
}

/** Random writes to a volume whose cache is full of dirty data, and the slowest of them. */
export async function sustainedWrites(uri: string, workingSetBytes: number, seconds: number) {
  // The first job uses up the clean cache; the second's ramp, whatever drained between the two.
  const [saturating, timed] = await runFio(
    { uri, ...RANDOM_WRITE.options, io_size: workingSetBytes },
    { ...timedJob(uri, RANDOM_WRITE, seconds), stonewall: 1, ramp_time: 1 },
  );
  await settle(uri);
  return {
    iops: timed.write.iops,
    slowestMs: Math.max(saturating.write.lat_ns.max, timed.write.lat_ns.max) / 1e6,
  };
}

/** The median throughput of each export. */
export function compare(
  uris: string[],
  workload: Workload,
  { rounds, seconds }: Settings,
): Promise<number[]> {
  return alternate(rounds, uris, (uri) => throughput(uri, workload, seconds));
}

/** The summed IOPS of one timed run on all exports at once. The caller settles them. */
export async function totalIops(uris: string[], workload: Workload, seconds: number): Promise<number> {
  // The lead-in is not counted, so that no job is timed while others are still connecting.
  const results = await runFio(...uris.map((uri) => ({ ...timedJob(uri, workload, seconds), ramp_time: 1 })));
  return results.reduce((sum, { read, write }) => sum + read.iops + write.iops, 0);
}
