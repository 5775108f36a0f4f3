import { LatencyHistogram } from "../../common/monitoring/latency-histogram.ts";

/** Reading the clock twice would add 0.1 µs to a hit that takes 0.3. A prime, so as not to fall in step with a workload. */
const HITS_PER_TIMING = 31;

/** Stands for the start of a hit that is not timed. */
const UNTIMED = -1;

/** The requests of one kind to one volume. */
export class OperationCounters {
  count = 0;
  bytes = 0;
  errors = 0;
  running = 0;
  readonly latency = new LatencyHistogram();
  #hitsUntilTiming = 0;
  #hitSeconds = 0;
  #hitBucket = 0;

  /** Called before a request is tried without waiting. The result is for `countHit`. */
  startHit(): number {
    return this.#hitsUntilTiming === 0 ? performance.now() : UNTIMED;
  }

  /** A hit that was not timed counts as having taken as long as the last one that was. */
  countHit(startMs: number, lengthBytes: number): true {
    if (startMs !== UNTIMED) {
      this.#hitSeconds = (performance.now() - startMs) / 1000;
      this.#hitBucket = LatencyHistogram.bucketOf(this.#hitSeconds);
      this.#hitsUntilTiming = HITS_PER_TIMING;
    }
    this.#hitsUntilTiming--;
    this.count++;
    this.bytes += lengthBytes;
    this.latency.add(this.#hitSeconds, this.#hitBucket);
    return true;
  }

  /** Counts and times a request that may wait. `start` fails only through its promise. */
  track(lengthBytes: number, start: () => Promise<void>): Promise<void> {
    const startMs = performance.now();
    this.count++;
    this.bytes += lengthBytes;
    this.running++;
    const request = start();
    // Beside the caller's own wait and not before it, so that the answer takes no further turn.
    request.then(
      () => this.#finish(startMs),
      () => {
        this.errors++;
        this.#finish(startMs);
      },
    );
    return request;
  }

  #finish(startMs: number): void {
    this.running--;
    this.latency.add((performance.now() - startMs) / 1000);
  }
}

export const OPERATIONS = ["read", "write", "zero", "flush"] as const;

/** Counted since the volume was attached, over all its clients. */
export class IoCounters implements Record<(typeof OPERATIONS)[number], OperationCounters> {
  readonly read = new OperationCounters();
  readonly write = new OperationCounters();
  /** Trims too. */
  readonly zero = new OperationCounters();
  readonly flush = new OperationCounters();

  get changeCount(): number {
    return this.write.count + this.zero.count;
  }
}
