import { ArchipelagoError } from "../contracts/errors.ts";
import { Signal } from "./signal.ts";

/** Like `Promise.all`, but fails only once all have settled, so that none still uses a caller's buffer. */
export async function settleAll(work: readonly Promise<unknown>[]): Promise<void> {
  if (work.length === 1) {
    await work[0];
    return;
  }
  for (const result of await Promise.allSettled(work)) {
    if (result.status === "rejected") throw result.reason;
  }
}

/** Runs `work` on the items, `width` at a time. After a failure it starts no more. */
export async function forEachConcurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  width: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const room = new Signal();
  const failures: unknown[] = [];
  let running = 0;
  try {
    for await (const item of items) {
      running++;
      void work(item)
        .catch((error: unknown) => failures.push(error))
        .then(() => {
          running--;
          room.notify();
        });
      while (running >= width) await room.wait();
      if (failures.length > 0) break;
    }
  } finally {
    while (running > 0) await room.wait();
  }
  if (failures.length > 0) throw failures[0];
}

/** On the global clock, which simulations replace. */
export function delay(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Stops waiting for `work`, which goes on, once the time is up or `signal` is aborted. */
export function withDeadline<T>(work: Promise<T>, milliseconds: number, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(new ArchipelagoError("unavailable", `there was no answer within ${milliseconds / 1000} s`));
    const timer = setTimeout(giveUp, milliseconds);
    signal?.addEventListener("abort", giveUp);
    if (signal?.aborted) giveUp();
    void work.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", giveUp);
    });
  });
}

/** Runs `step` every `intervalMs`, never twice at once, until the returned function is called. */
export function repeat(
  intervalMs: number,
  step: () => Promise<void>,
  onError: (error: unknown) => void,
): () => void {
  let running = false;
  const timer = setInterval(() => {
    if (running) return;
    running = true;
    void step()
      .catch(onError)
      .then(() => (running = false));
  }, intervalMs).unref();
  return () => clearInterval(timer);
}
