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
