// Prints the OCFS2 figures of docs/reference/performance.md. Name the parts to run, or none for all. `local` needs root.
import { join } from "node:path";
import { run } from "../../support/child.ts";
import { installPackages } from "../../support/packages.ts";
import { Scratch } from "../../support/scratch.ts";
import { Front } from "./front.ts";
import { loadVolume } from "./loaded-volume.ts";
import { San } from "./san.ts";
import type { SanNode } from "./san-node.ts";
import setUp from "./set-up.ts";

const SCRIPTS = join(import.meta.dirname, "in-guest");

/** Prints the median and the range of each rate in a script's output. */
function report(title: string, output: string): void {
  for (const [name, rates] of Object.entries<number[]>(JSON.parse(output).rates)) {
    const sorted = rates.map(Math.round).sort((a, b) => a - b);
    console.log(`${title}, ${name}: ${sorted[sorted.length >> 1]}/s (${sorted[0]} to ${sorted.at(-1)})`);
  }
}

function runIn(node: SanNode, script: string, ...args: (string | number)[]): Promise<string> {
  return node.run(`/product/node /product/test/platforms/ocfs2/in-guest/${script} ${args.join(" ")}`);
}

async function withSan(work: (san: San) => Promise<void>): Promise<void> {
  const san = new San();
  try {
    await san.start();
    await san.format("-C 4K --fs-features=sparse,unwritten,refcount");
    for (const node of san.nodes) await node.mount();
    await work(san);
  } finally {
    await san.dispose();
  }
}

async function savings(san: San): Promise<void> {
  const [first, second] = san.nodes;
  await first.run("mkdir /san/store /san/copy-ups");
  report("one node", await runIn(first, "writes.js", "/san/store", 1, 5, "reopened", "kept"));

  const messageCount = async () => (await first.lockMessageCount()) + (await second.lockMessageCount());
  for (const [title, mode, generations] of [
    ["two nodes, a volume each", "reopened", [2, 3]],
    ["two nodes, a volume each", "kept", [4, 5]],
    ["two nodes, one volume", "kept", [1, 1]],
  ] as const) {
    const before = await messageCount();
    const outputs = await Promise.all(
      san.nodes.map((node, index) => runIn(node, "writes.js", "/san/store", generations[index], 5, mode)),
    );
    outputs.forEach((output, index) => report(`${title}, node${index + 1}`, output));
    const writeCount = outputs.reduce((sum, output) => sum + JSON.parse(output).writeCount, 0);
    console.log(
      `  ${(((await messageCount()) - before) / writeCount).toFixed(2)} lock messages for each write`,
    );
  }
  report("copy-ups on OCFS2", await runIn(first, "copy-ups.js", "/san/copy-ups", 3));
}

async function failover(san: San): Promise<void> {
  await san.onBoth((node) => node.startBlocker());
  const front = new Front();
  try {
    await front.start(san.nodes);
    const { disk, writer, server, other } = await loadVolume(san, front);
    // The lock of a file that the dead node wrote last is free only once OCFS2 has recovered that node.
    await server.run("echo written >/san/witness && sync");
    await server.kill();
    const startMs = performance.now();
    const secondsUntil = (work: Promise<unknown>) =>
      work.then(() => ((performance.now() - startMs) / 1000).toFixed(1));
    const [recovered, resumed] = await Promise.all([
      secondsUntil(other.run("cat /san/witness")),
      // More answers than can have been on their way.
      secondsUntil(writer.progress(16)),
    ]);
    console.log(`after the kill, OCFS2 answered at ${recovered} s, and the volume at ${resumed} s`);
    await writer.stop();
    await disk.check("process");
  } finally {
    await front.dispose();
  }
}

async function local(): Promise<void> {
  installPackages("xfsprogs", "btrfs-progs");
  const scratch = new Scratch();
  const [image, point] = [scratch.path("image"), scratch.path("mount")];
  const writes = [
    process.execPath,
    join(SCRIPTS, "writes.js"),
    scratch.directory,
    "1",
    "7",
    "reopened",
    "kept",
  ];
  report("a plain directory", await run(...writes));

  await run("mkdir", point);
  for (const type of ["xfs", "btrfs"]) {
    await run("truncate", "--size=1G", image);
    await run(`mkfs.${type}`, "-q", "-f", image);
    const mounted = [
      "unshare",
      "--mount",
      "sh",
      "-c",
      'mount -o loop "$0" "$1" && shift && "$@"',
      image,
      point,
    ];
    report(
      `copy-ups on ${type}`,
      await run(...mounted, process.execPath, join(SCRIPTS, "copy-ups.js"), point, "7"),
    );
  }
}

const PARTS = { savings: () => withSan(savings), failover: () => withSan(failover), local };

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`there is no part "${unknown}"; choose from ${Object.keys(PARTS).join(", ")}`);
setUp();
for (const name of chosen) await PARTS[name]();
