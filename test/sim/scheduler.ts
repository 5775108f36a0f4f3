import { setImmediate } from "node:timers/promises";
import type { Random } from "../support/random.ts";
import { clock } from "./clock.ts";

/** Simulated time within which any work must be done. */
const PATIENCE_MS = 600_000;

export interface World {
  readonly random: Random;
  /** Makes something happen that is ready to. False if there is nothing. */
  step(): boolean;
  isOver?(): boolean;
  /** By how much the clock may move at a time. */
  readonly skipsMs: readonly number[];
}

/** Steps the world until `work` is done, or gives `undefined` if the world ends first. */
export async function schedule<T>(
  work: Promise<T>,
  { random, step, isOver, skipsMs }: World,
): Promise<T | undefined> {
  let settled = false;
  const settle = () => (settled = true);
  work.then(settle, settle);
  for (const deadlineMs = performance.now() + PATIENCE_MS; performance.now() < deadlineMs;) {
    // Twice, since the first lets promises run, and those may put messages off to the second.
    await setImmediate();
    await setImmediate();
    if (isOver?.()) return undefined;
    if (settled) return work;
    if (random.chance(0.02) || !step()) clock.advance(random.pick(skipsMs));
  }
  throw new Error("stuck: the work is not done, however long it waits");
}
