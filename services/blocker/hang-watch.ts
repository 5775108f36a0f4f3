import type { Logger } from "../common/platform/log.ts";
import type { StoreAnswer, StoreCall } from "../common/transport/clients/store-calls.ts";
import type { Handlers } from "../common/transport/streams/responder.ts";

const PATIENCE_MS_MIN = 4000;
/** How long a slow call counts as what this store is like. */
const MEMORY_MS = 60_000;

/** The calls that a volume's I/O waits for. Sweeps may take any time. */
const WATCHED = ["read", "write", "fence", "chunkStates", "readRecord", "swapRecord"] as const;

/**
 * Tells when a blocker's storage hangs although its process answers heartbeats. It waits twice as long
 * as recent calls took, so that storage that is merely slow still gets its work done.
 */
export class HangWatch {
  /** In the order of their starts. */
  readonly #running = new Set<{ readonly startMs: number }>();
  readonly #log: Logger;
  #slowest = { tookMs: 0, endMs: 0 };
  #wasHanging = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  watch(handlers: Handlers<StoreCall, StoreAnswer>): Handlers<StoreCall, StoreAnswer> {
    const watched = WATCHED.map((name) => {
      const handle = handlers[name] as (value: unknown) => Promise<unknown>;
      return [name, (value: unknown) => this.#time(handle(value))] as const;
    });
    return { ...handlers, ...Object.fromEntries(watched) };
  }

  #time<T>(work: Promise<T>): Promise<T> {
    const call = { startMs: performance.now() };
    const end = (): void => {
      const endMs = performance.now();
      const tookMs = endMs - call.startMs;
      this.#running.delete(call);
      if (tookMs > this.#recentSlowestMs(endMs)) this.#slowest = { tookMs, endMs };
    };
    this.#running.add(call);
    work.then(end, end);
    return work;
  }

  #recentSlowestMs(nowMs: number): number {
    return nowMs - this.#slowest.endMs < MEMORY_MS + 2 * this.#slowest.tookMs ? this.#slowest.tookMs : 0;
  }

  isHanging(): boolean {
    const nowMs = performance.now();
    const [oldest] = this.#running;
    const patienceMs = Math.max(PATIENCE_MS_MIN, 2 * this.#recentSlowestMs(nowMs));
    const isHanging = oldest !== undefined && nowMs - oldest.startMs > patienceMs;
    if (isHanging && !this.#wasHanging)
      this.#log.error({ patienceMs }, "the storage hangs; turning callers away until it answers");
    return (this.#wasHanging = isHanging);
  }
}
