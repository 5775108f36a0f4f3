import { run } from "./child.ts";

export type FioTarget =
  | { readonly uri: string }
  | { readonly ioengine: "rbd"; readonly pool: string; readonly rbdname: string }
  | { readonly ioengine: "libaio"; readonly filename: string };

/** fio's own option names. */
export type FioJob = FioTarget & Record<string, string | number>;

export interface FioDirection {
  readonly io_bytes: number;
  readonly bw_bytes: number;
  readonly iops: number;
  /** In milliseconds, with the final flush. */
  readonly runtime: number;
  readonly lat_ns: { readonly max: number };
}

export interface FioResult {
  readonly read: FioDirection;
  readonly write: FioDirection;
}

/** Runs jobs side by side by default with fio's nbd engine. Any I/O or verification error fails it. */
export async function runFio(...jobs: FioJob[]): Promise<FioResult[]> {
  const options = jobs.flatMap((job, index) =>
    Object.entries({ name: `job${index}`, ioengine: "nbd", ...job }).map(
      ([key, value]) => `--${key}=${value}`,
    ),
  );
  // Threads, because forked jobs would outlive a killed fio.
  const output = await run("fio", "--output-format=json", "--thread", ...options);
  // The engine announces each connection ahead of the report.
  return JSON.parse(output.slice(output.indexOf("{"))).jobs;
}
