/** The upper bounds of the buckets: from a cache hit to a failover. One more takes the rest. */
export const LATENCY_BOUNDS_SECONDS: readonly number[] = [
  0.00001, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10,
];

/** Counts durations without allocating. */
export class LatencyHistogram {
  /** Not cumulative. */
  readonly counts = new Float64Array(LATENCY_BOUNDS_SECONDS.length + 1);
  sumSeconds = 0;

  static bucketOf(seconds: number): number {
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS_SECONDS.length && seconds > LATENCY_BOUNDS_SECONDS[bucket]!) bucket++;
    return bucket;
  }

  add(seconds: number, bucket = LatencyHistogram.bucketOf(seconds)): void {
    this.counts[bucket]!++;
    this.sumSeconds += seconds;
  }
}
