import { availableParallelism } from "node:os";

/** Waking a sleeping core takes longer than a cache hit, and the next request is often this close. */
const WINDOW_MS = 0.1;
/** After polling in vain it sits out this many chances, twice as many each time, up to the last. */
const SKIPS_MAX = 256;
const HITS_PER_MISS_MIN = 4;

/**
 * Keeps the event loop from sleeping for a moment after an answer, as QEMU's I/O threads do. It goes on
 * only while that pays, so an idle process costs nothing and one that shares its core gives way.
 */
export class BusyPoll {
  #deadlineMs = 0;
  #isPolling = false;
  #skipsLeft = availableParallelism() > 1 ? 0 : Infinity;
  #penalty = 1;
  #hitCount = 0;

  /** Input has been answered, and more may follow. */
  expectMore(): void {
    if (this.#isPolling) this.#hitCount++;
    else if (this.#skipsLeft-- > 0) return;
    else setImmediate(this.#poll);
    this.#isPolling = true;
    this.#deadlineMs = performance.now() + WINDOW_MS;
  }

  readonly #poll = (): void => {
    if (performance.now() < this.#deadlineMs) return void setImmediate(this.#poll);
    this.#isPolling = false;
    this.#penalty = this.#hitCount >= HITS_PER_MISS_MIN ? 1 : Math.min(SKIPS_MAX, this.#penalty * 2);
    this.#skipsLeft = this.#penalty - 1;
    this.#hitCount = 0;
  };
}
