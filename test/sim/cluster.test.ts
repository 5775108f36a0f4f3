import { beforeEach, expect, it } from "vitest";
import { delay } from "../../services/common/platform/concurrency.ts";
import { Random, seeds } from "../support/random.ts";
import { clock } from "./clock.ts";
import { SimCluster } from "./cluster.ts";
import { FAULTS } from "./cluster-faults.ts";
import { Operator } from "./cluster-operator.ts";

const FAULTS_PER_SEED = 10;
const TINY_POOL = { sizeBytes: 256 * 1024, objectCount: 8 };
const ROOMY_POOL = { sizeBytes: 2 * 1024 * 1024, objectCount: 64 };

async function simulate(cluster: SimCluster, random: Random, history: string[]) {
  await cluster.startAll();
  const operator = new Operator(cluster, random);
  await operator.changeGuests();
  for (let round = 0; round < FAULTS_PER_SEED; round++) {
    if (random.chance(0.3)) await operator.changeGuests();
    const { guests } = operator;
    for (const guest of guests) await guest.call((device) => device.allocation(0, 1, 1));
    await cluster.untilHealthy();

    let isDone = false;
    const disturb = async () => {
      await delay(random.below(300));
      history.push(random.pick(Object.keys(FAULTS)));
      await FAULTS[history.at(-1)!]({ cluster, random, guests });
      await delay(random.below(300));
      isDone = true;
    };
    const operate = async () => {
      for (await delay(random.below(600)); !isDone; await delay(random.below(4000))) await operator.act();
    };
    await Promise.all([disturb(), operate(), ...guests.map((guest) => guest.work(() => isDone))]);
    await cluster.untilHealthy();
    await operator.verify();
  }

  // What was flushed must be in the store, and no cache may be left with dirty data that nobody will write.
  for (const guest of operator.guests) await guest.disconnect();
  await cluster.untilHealthy();
  while ((await cluster.admin((admin) => admin.stats())).cache.dirtyBytes > 0) await delay(1000);
  for (const { name } of operator.guests)
    await cluster.admin((admin) => admin.configure(name, { cache: "off" }, []));
  cluster.filesystem.losePower(random);
  await operator.verify();
  expect((await cluster.admin((admin) => admin.fsck())).problems).toEqual([]);
  return operator.guests.reduce((sum, guest) => sum + guest.answerCount, 0);
}

beforeEach(() => clock.install());

it.each(seeds(15, 200))(
  "gives no error, loses no answered write and lets no stale one in (SEED=%i)",
  async (seed) => {
    const random = new Random(seed);
    const cluster = new SimCluster(random, random.pick([TINY_POOL, ROOMY_POOL]));
    const history: string[] = [];
    const answerCount = await cluster.run(simulate(cluster, random, history)).catch((error) => {
      throw new Error(`${error.message}\nafter: ${history.join("; ")}`, { cause: error });
    });
    expect(answerCount).toBeGreaterThan(0);
  },
);
