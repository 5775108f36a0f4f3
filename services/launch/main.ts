import "../common/platform/quick-ticks.ts";
import { BLOCKER_SETTINGS } from "../blocker/settings.ts";
import { CACHED_SETTINGS } from "../cached/settings.ts";
import type { Daemon } from "../common/daemon/daemon.ts";
import type { ProcessSettings } from "../common/settings/process-settings.ts";
import { createProgram, runProgram } from "../common/settings/program.ts";
import type { SettingTable } from "../common/settings/setting.ts";
import { type Sources, addFlags, resolveSettings } from "../common/settings/sources.ts";
import { CSI_SETTINGS, SMOKE_TEST_SETTINGS } from "../csi/settings.ts";
import { GATEWAY_SETTINGS } from "../gateway/settings.ts";
import { KEEPER_SETTINGS } from "../keeper/settings.ts";
import { MAPPERD_SETTINGS } from "../mapperd/settings.ts";
import { SYNAPSE_SETTINGS } from "../synapse/settings.ts";
import { VLMCD_SETTINGS } from "../vlmcd/settings.ts";
import { addDoctor } from "./doctor.ts";
import { loadSettings } from "./load-settings.ts";
import { CLUSTER_SETTINGS } from "./local-cluster/settings.ts";
import { SERVE_SETTINGS, loadServeSettings } from "./serve/settings.ts";

interface Service {
  readonly description: string;
  readonly example: string;
  readonly settings: SettingTable<object>;
  /** Imports its code, so that no command loads another's. */
  run(sources: Sources, command: string): Promise<void>;
}

function daemon<Settings extends ProcessSettings>(
  description: string,
  example: string,
  settings: SettingTable<Settings>,
  load: () => Promise<{ start: Daemon<Settings> }>,
): Service {
  return {
    description,
    example,
    settings,
    async run(sources, role) {
      const values = loadSettings(settings, sources);
      await (await import("../common/daemon/daemon.ts")).runDaemon(role, (await load()).start, values);
    },
  };
}

const COMMANDS: Record<string, Service> = {
  serve: {
    description: "serve volumes over NBD, with every service in this one process",
    example: "--data ./data --nbd unix:nbd.sock --api unix:api.sock --cache-size 1G",
    settings: SERVE_SETTINGS,
    async run(sources) {
      const settings = loadServeSettings(sources);
      await (await import("./serve/command.ts")).serve(settings);
    },
  },
  cluster: {
    description:
      "run a whole cluster on this machine, each service in its own process, and restart any that dies",
    example: "--data ./data",
    settings: CLUSTER_SETTINGS,
    async run(sources) {
      const { values } = resolveSettings(CLUSTER_SETTINGS, sources);
      await (await import("./local-cluster/run.ts")).runCluster(values);
    },
  },
  vlmcd: daemon(
    "serve volumes over NBD, as one of a cluster's compute nodes",
    "--name vlmcd1 --listen unix:vlmcd1.sock --nbd 127.0.0.1:10809 --mapperds m1=unix:m1.sock --synapses s1=unix:s1.sock --caches node1=unix:c1.sock",
    VLMCD_SETTINGS,
    () => import("../vlmcd/main.ts"),
  ),
  mapperd: daemon(
    "keep a cluster's catalog, and answer vlmc",
    "--name m1 --listen unix:m1.sock --synapses s1=unix:s1.sock --vlmcds vlmcd1=unix:vlmcd1.sock --caches node1=unix:c1.sock",
    MAPPERD_SETTINGS,
    () => import("./joins/mapperd.ts"),
  ),
  cached: daemon(
    "lend a node's RAM to a cluster as a write-back cache",
    "--node node1 --listen unix:c1.sock --cache-size 1G --synapses s1=unix:s1.sock",
    CACHED_SETTINGS,
    () => import("./joins/cached.ts"),
  ),
  synapse: daemon(
    "route a cluster's storage calls to a healthy blocker",
    "--listen unix:s1.sock --blockers b1=unix:b1.sock",
    SYNAPSE_SETTINGS,
    () => import("../synapse/main.ts"),
  ),
  blocker: daemon(
    "read and write a cluster's objects in its store",
    "--listen unix:b1.sock --data ./data",
    BLOCKER_SETTINGS,
    () => import("../blocker/main.ts"),
  ),
  gateway: daemon(
    "serve a cluster's files over the OpenStack Swift API",
    "--swift-credentials swift-users --mapperds m1=unix:m1.sock",
    GATEWAY_SETTINGS,
    () => import("../gateway/main.ts"),
  ),
  keeper: {
    description: "give this host block devices for volumes, and keep them connected",
    example: "--driver kernel",
    settings: KEEPER_SETTINGS,
    async run(sources) {
      const { values } = resolveSettings(KEEPER_SETTINGS, sources);
      await (await import("../keeper/main.ts")).runKeeper(values);
    },
  },
  csi: daemon(
    "give Kubernetes pods their volumes, as a CSI driver",
    "--endpoint unix:csi.sock --mapperds m1=unix:m1.sock --keeper unix:keeper.sock --nbd unix:nbd.sock",
    CSI_SETTINGS,
    () => import("../csi/main.ts"),
  ),
  "smoke-test": {
    description: "write, snapshot, clone and read back a scratch volume, and remove it",
    example: "--mapperds m1=unix:m1.sock --nbd unix:nbd.sock",
    settings: SMOKE_TEST_SETTINGS,
    async run(sources) {
      const settings = loadSettings(SMOKE_TEST_SETTINGS, sources);
      await (await import("./chart/smoke-test.ts")).runSmokeTest(settings);
    },
  },
};

const SOURCES_HELP = `A flag such as --cache-size overrides the variable ARCHIPELAGO_CACHE_SIZE, which
overrides the key cache-size in the file.`;

const program = createProgram("archipelago", "Thin, copy-on-write volumes served over NBD.");
for (const [name, service] of Object.entries(COMMANDS)) {
  const command = program
    .command(name)
    .description(service.description)
    .addHelpText("after", `\n${SOURCES_HELP}\n\nExample:\n  archipelago ${name} ${service.example}`);
  const flags = addFlags(command, service.settings);
  command.action(() => service.run({ flags, environment: process.env }, name));
}
addDoctor(program);
program
  .command("drill-load <FILE>", { hidden: true })
  .description("the workload of the failover drills")
  .action(async (path: string) => (await import("./chart/drill-load.ts")).runDrillLoad(path));
program
  .command("make-tls-secret <NAME>", { hidden: true })
  .description("make a Kubernetes Secret for mutual TLS, unless it exists")
  .action(async (name: string) => (await import("./chart/tls-secret.ts")).makeTlsSecret(name));
await runProgram(program);
