import { Command, InvalidArgumentError, Option } from "commander";
import { GiB, MiB } from "../support/units.ts";
import { stopCeph } from "./ceph.ts";
import { describeConditions, watchSteal } from "./conditions.ts";
import type { Row } from "./row.ts";
import type { Scenario, Settings } from "./scenario.ts";
import { backup } from "./scenarios/backup.ts";
import { cacheFits } from "./scenarios/cache-fits.ts";
import { cacheOverflows } from "./scenarios/cache-overflows.ts";
import { cachePolicies } from "./scenarios/cache-policies.ts";
import { cephCached } from "./scenarios/ceph-cached.ts";
import { cephClone } from "./scenarios/ceph-clone.ts";
import { cephFlash } from "./scenarios/ceph-flash.ts";
import { cephMirror } from "./scenarios/ceph-mirror.ts";
import { cephOverflows } from "./scenarios/ceph-overflows.ts";
import { cephUncached } from "./scenarios/ceph-uncached.ts";
import { cloneDepth } from "./scenarios/clone-depth.ts";
import { clusterPauses } from "./scenarios/cluster-pauses.ts";
import { clusterRandom } from "./scenarios/cluster-random.ts";
import { clusterSequential } from "./scenarios/cluster-sequential.ts";
import { clusterTakeover } from "./scenarios/cluster-takeover.ts";
import { clusterTls } from "./scenarios/cluster-tls.ts";
import { clusterVolumes } from "./scenarios/cluster-volumes.ts";
import { clusterWorkers } from "./scenarios/cluster-workers.ts";
import { control } from "./scenarios/control.ts";
import { flashIndex } from "./scenarios/flash-index.ts";
import { flush } from "./scenarios/flush.ts";
import { freshClone } from "./scenarios/fresh-clone.ts";
import { gateway } from "./scenarios/gateway.ts";
import { manySnapshots } from "./scenarios/many-snapshots.ts";
import { memory } from "./scenarios/memory.ts";
import { random } from "./scenarios/random.ts";
import { sequential } from "./scenarios/sequential.ts";
import { sharedImage } from "./scenarios/shared-image.ts";
import { startUp } from "./scenarios/start-up.ts";
import { formatTable } from "./table.ts";
import { Workbench } from "./workbench.ts";
import { writeDocs } from "./write-docs.ts";

const SCENARIOS: Record<string, Scenario> = {
  random,
  sequential,
  flush,
  "fresh-clone": freshClone,
  "cache-fits": cacheFits,
  "cache-overflows": cacheOverflows,
  "clone-depth": cloneDepth,
  "many-snapshots": manySnapshots,
  control,
  "start-up": startUp,
  "shared-image": sharedImage,
  memory,
  "cache-policies": cachePolicies,
  "flash-index": flashIndex,
  gateway,
  backup,
  "cluster-random": clusterRandom,
  "cluster-sequential": clusterSequential,
  "cluster-pauses": clusterPauses,
  "cluster-takeover": clusterTakeover,
  "cluster-volumes": clusterVolumes,
  "cluster-tls": clusterTls,
  "cluster-workers": clusterWorkers,
  // Last, since their Ceph cluster runs until the end. A snapshot would slow the others' writes to RBD.
  "ceph-cached": cephCached,
  "ceph-uncached": cephUncached,
  "ceph-overflows": cephOverflows,
  "ceph-mirror": cephMirror,
  "ceph-flash": cephFlash,
  "ceph-clone": cephClone,
};

const FULL: Settings = { rounds: 3, seconds: 2, workingSetBytes: GiB };
const QUICK: Settings = { rounds: 1, seconds: 1, workingSetBytes: 256 * MiB };

/** Beyond this, sides that wait for wake-ups suffer unequally, and even ratios mislead. */
const STOLEN_SHARE_MAX = 0.1;

function scenarioNames(text: string): string[] {
  const names = text.split(",");
  if (names.every((name) => Object.hasOwn(SCENARIOS, name)))
    return Object.keys(SCENARIOS).filter((name) => names.includes(name));
  throw new InvalidArgumentError(`Choose from ${Object.keys(SCENARIOS).join(", ")}.`);
}

function positiveInteger(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number above 0.");
}

const options = new Command("npm run bench --")
  .description("Measures Archipelago against its peers and its targets.")
  .option("--only <a,b>", `some of: ${Object.keys(SCENARIOS).join(", ")}`, scenarioNames)
  .option("--quick", `one short round on ${QUICK.workingSetBytes / MiB} MiB`)
  .option("--rounds <count>", `runs for each side (default: ${FULL.rounds})`, positiveInteger)
  .option("--seconds <seconds>", `the length of a run (default: ${FULL.seconds})`, positiveInteger)
  .addOption(new Option("--write-docs", "put the results in docs/reference/performance.md").conflicts("only"))
  .parse()
  .opts();

const preset = options.quick ? QUICK : FULL;
const settings = {
  ...preset,
  rounds: options.rounds ?? preset.rounds,
  seconds: options.seconds ?? preset.seconds,
};

// Exiting, unlike dying of the signal, stops the servers and frees their gigabytes of shared memory.
process.on("SIGINT", () => process.exit(130)).on("SIGTERM", () => process.exit(143));

let conditions = await describeConditions(settings);
const rows: Row[] = [];
const disturbed: string[] = [];
for (const name of options.only ?? Object.keys(SCENARIOS)) {
  const bench = new Workbench();
  const start = performance.now();
  const stolenShare = watchSteal();
  try {
    const measured = await SCENARIOS[name](bench, settings);
    console.error(
      `${name} (${Math.round((performance.now() - start) / 1000)} s)\n${formatTable(measured)}\n`,
    );
    rows.push(...measured);
    if (stolenShare() > STOLEN_SHARE_MAX) disturbed.push(`\`${name}\``);
  } catch (error) {
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  } finally {
    await bench.clear();
  }
}
await stopCeph();
if (disturbed.length > 0)
  conditions += `\n- The host withheld over ${100 * STOLEN_SHARE_MAX}% of the CPU time during ${disturbed.join(", ")}.`;
console.log(`${conditions}\n\n${formatTable(rows)}`);
if (options.writeDocs && !process.exitCode) await writeDocs(conditions, rows);
