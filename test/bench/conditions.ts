import { readFileSync } from "node:fs";
import { availableParallelism, cpus, release, tmpdir, totalmem } from "node:os";
import { run } from "../support/child.ts";
import { GiB, MiB } from "../support/units.ts";
import type { Settings } from "./scenario.ts";

/** Gives a function that says what share of the CPU time a hypervisor has withheld since now. */
export function watchSteal(): () => number {
  const read = () => readFileSync("/proc/stat", "latin1").split(/\s+/, 9).slice(1).map(Number);
  const before = read();
  return () => {
    const ticks = read().map((count, column) => count - before[column]);
    return ticks.at(-1)! / ticks.reduce((sum, count) => sum + count);
  };
}

/** What a reader needs to know to judge the figures. Fails if a tool is missing. */
export async function describeConditions({ rounds, seconds, workingSetBytes }: Settings): Promise<string> {
  const versions = [`Node ${process.versions.node}`];
  for (const tool of ["fio", "nbdkit", "qemu-nbd", "nbdsh"]) {
    versions.push(`${tool} ${/\d+(\.\d+)+/.exec(await run(tool, "--version"))?.[0]}`);
  }
  const filesystem = (await run("df", "--output=fstype", tmpdir())).trim().split("\n").at(-1);
  return [
    `- Machine: ${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / GiB)} GiB of RAM, ` +
      `Linux ${/^[\d.]+/.exec(release())?.[0]}, stores on ${filesystem}.`,
    `- Software: ${versions.join(", ")}.`,
    `- Runs: ${rounds} of ${seconds} s for each side, on a working set of ${workingSetBytes / MiB} MiB.`,
  ].join("\n");
}
