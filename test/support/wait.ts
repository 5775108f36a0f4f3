import { setTimeout as delay } from "node:timers/promises";

const POLL_MS = 10;
/** Only ends a hang, and names it before the test runner's own limit does. */
const PATIENCE_MS = 150_000;

/** Resolves with the first truthy value of `probe`. `what` completes "waiting for ...". */
export async function until<T>(
  what: string,
  probe: () => T | Promise<T>,
  pollMs = POLL_MS,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await delay(pollMs);
  }
}
