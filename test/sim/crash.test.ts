import { beforeEach, describe, expect, it } from "vitest";
import { FLASH_POLICIES } from "../../services/cached/flash/block-store.ts";
import { Random, seeds } from "../support/random.ts";
import { clock } from "./clock.ts";
import { type CacheMode, Machine } from "./machine.ts";
import { Workload } from "./workload.ts";

const CRASHES_PER_SEED = 8;
/** Less than one volume's windows, and fewer objects than the volumes have between them. */
const TINY_POOL = { sizeBytes: 192 * 1024, objectCount: 6 };
const ROOMY_POOL = { sizeBytes: 2 * 1024 * 1024, objectCount: 64 };

async function simulate(seed: number, mode: CacheMode, trouble: "none" | "errors" | "full") {
  const random = new Random(seed);
  const pool = random.pick([TINY_POOL, ROOMY_POOL]);
  // Only the tiny pool evicts.
  const flashPolicy =
    mode !== "off" && pool === TINY_POOL ? [...FLASH_POLICIES, undefined][seed % 4] : undefined;
  const machine = new Machine(random, mode, pool, flashPolicy);
  let flashHits = 0;
  const workload = new Workload(machine, random, mode !== "writeback");

  // The very first start makes the store, and may be cut short too.
  machine.killWithin(120);
  await machine.start();
  machine.kill();
  machine.losePower();
  await machine.start();

  for (let crashes = 0; crashes < CRASHES_PER_SEED; crashes++) {
    if (trouble === "errors") machine.errorRate = random.pick([0.005, 0.05]);
    if (trouble === "full")
      machine.filesystem.capacityBytes = machine.filesystem.usedBytes + random.below(64) * 4096;
    machine.killWithin(random.pick([30, 300, 1000]));
    await machine.run(workload.run(40));
    machine.kill();
    flashHits += machine.tier?.hits ?? 0;
    machine.errorRate = 0;
    machine.filesystem.capacityBytes = Infinity;

    // Recovery itself may crash.
    if (random.chance(0.3)) {
      machine.killWithin(30);
      await machine.start();
      machine.kill();
    }
    const fate = random.pick(["power", "power", "process", "pool"] as const);
    if (fate === "power") machine.losePower();
    if (fate === "pool") machine.losePool();
    await machine.start();
    // Write-through promises every answered write in any case, but a refused one may go with the pool.
    const crash = fate === "power" || (fate === "pool" && mode !== "writeback") ? "power" : "process";
    await machine.run(workload.verify(crash, { poolLost: fate === "pool" && mode === "writeback" }));
  }
  return { ...workload.counts, flashHits };
}

beforeEach(() => clock.install());

describe.each([
  ["writeback", 8, 25],
  ["writethrough", 2, 5],
  ["off", 3, 8],
] as const)("crashes with the cache %s", (mode, seedCount, longSeedCount) => {
  it.each([
    ["a healthy disk", "none"],
    ["a disk that fails at times", "errors"],
    ["a disk that fills up", "full"],
  ] as const)("lose nothing that was promised, on %s", async (_, trouble) => {
    let [answers, flashHits] = [0, 0];
    for (const seed of seeds(seedCount, longSeedCount)) {
      const counts = await simulate(seed, mode, trouble).catch((error) => {
        throw new Error(`replay with SEED=${seed}: ${error.message}`, { cause: error });
      });
      answers += counts.answers;
      flashHits += counts.flashHits;
    }
    expect(answers).toBeGreaterThan(0);
    if (mode === "writeback" && !process.env.SEED) expect(flashHits).toBeGreaterThan(0);
  });
});
