import type { Policy } from "../../services/common/contracts/policy.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import type { Random } from "../support/random.ts";
import { PROCESS_NAMES, ROLES, type SimCluster } from "./cluster.ts";
import type { Guest } from "./guest.ts";

export interface Scene {
  readonly cluster: SimCluster;
  readonly random: Random;
  readonly guests: readonly Guest[];
}

/** From less than it takes to notice to long enough for others to step in. */
const outage = (random: Random) => delay(random.pick([50, 500, 2500, 4000, 7000]));
const otherVlmcd = (name: string) => ROLES.vlmcd.find((other) => other !== name)!;

async function killAndRestart({ cluster, random }: Scene, names: string[], losePool = false) {
  for (const name of names) cluster.kill(name, { losePool });
  await outage(random);
  await Promise.all(names.map((name) => cluster.start(name)));
}

async function frozen({ cluster }: Scene, name: string, meanwhile: () => Promise<unknown>) {
  const process = cluster.network.processes.get(name)!;
  process.isFrozen = true;
  await meanwhile();
  process.isFrozen = false;
}

/** Without a mirror, a lost pool is lost writes. */
async function wantMirrors({ cluster, guests }: Scene) {
  for (const { name } of guests) await cluster.admin((admin) => admin.configure(name, {}, ["mirror"]));
  await cluster.untilHealthy();
}

const POLICIES: Policy[] = [
  { cache: "writeback" },
  { cache: "writeback", durability: "mirror", mirror: true },
  { cache: "writeback", durability: "store", mirror: false },
  { cache: "writethrough" },
  { cache: "off" },
  { cache: "writeback", dirtyLimitBytes: 256 * 1024, cacheQuotaBytes: 2 ** 20 },
];

/** Each disturbs the cluster once, and undoes that. */
export const FAULTS: Record<string, (scene: Scene) => Promise<unknown>> = {
  "kill a process": (scene) => killAndRestart(scene, [scene.random.pick(PROCESS_NAMES)]),
  "kill every process of a role": (scene) =>
    killAndRestart(scene, [...scene.random.pick([ROLES.blocker, ROLES.synapse, ROLES.cached, ROLES.vlmcd])]),
  "freeze a process": (scene) => frozen(scene, scene.random.pick(PROCESS_NAMES), () => outage(scene.random)),

  async "lose a cached with its pool"(scene) {
    await wantMirrors(scene);
    await killAndRestart(scene, [scene.random.pick(ROLES.cached)], true);
  },

  async "lose a node with its vlmcd, its cached and its pool"(scene) {
    await wantMirrors(scene);
    const vlmcd = scene.random.pick(ROLES.vlmcd);
    for (const guest of scene.guests)
      if (scene.random.chance(0.5) && guest.vlmcd === vlmcd) guest.vlmcd = otherVlmcd(vlmcd);
    await killAndRestart(scene, [vlmcd, vlmcd.replace("vlmcd", "node")], true);
  },

  async "cut links"({ cluster, random }) {
    const name = random.pick(PROCESS_NAMES);
    const heals = PROCESS_NAMES.filter(() => random.chance(0.5)).map((other) =>
      cluster.network.cut(name, other),
    );
    await outage(random);
    for (const heal of heals) heal();
  },

  async "hang a blocker's disk"({ cluster, random }) {
    const process = cluster.network.processes.get(random.pick(ROLES.blocker))!;
    process.hasStuckDisk = true;
    await outage(random);
    process.hasStuckDisk = false;
  },

  async "cut a cached off from the store"({ cluster, random }) {
    const node = random.pick(ROLES.cached);
    const heals = ROLES.synapse.map((synapse) => cluster.network.cut(node, synapse));
    await delay(random.pick([4000, 9000]));
    for (const heal of heals) heal();
  },

  async "freeze an owner, take over, and thaw it"(scene) {
    const guest = scene.random.pick(scene.guests);
    const { vlmcd } = guest;
    let wake = async () => {};
    const takeOver = async () => {
      wake = await guest.restartOn(otherVlmcd(vlmcd));
      await delay(scene.random.below(500));
    };
    // Sometimes the whole node, whose cached is then a former owner too. Only a mirror can stand in for that.
    const wholeNode = scene.random.chance(0.5);
    if (wholeNode) await wantMirrors(scene);
    await frozen(scene, vlmcd, () =>
      wholeNode ? frozen(scene, vlmcd.replace("vlmcd", "node"), takeOver) : takeOver(),
    );
    await wake();
  },

  "migrate a guest"({ random, guests }) {
    const guest = random.pick(guests);
    return guest.migrateTo(otherVlmcd(guest.vlmcd));
  },

  "change a policy": ({ cluster, random, guests }) =>
    cluster.admin((admin) => admin.configure(random.pick(guests).name, random.pick(POLICIES), [])),

  async "drain a node, and lose its pool"(scene) {
    const node = scene.random.pick(ROLES.cached);
    await scene.cluster.admin((admin) => admin.drain(node, true));
    await killAndRestart(scene, [node], true);
    await scene.cluster.admin((admin) => admin.drain(node, false));
  },
};
