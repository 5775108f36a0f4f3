import { LATENCY_BOUNDS_SECONDS, type LatencyHistogram } from "./latency-histogram.ts";
import { METRICS, type MetricDefinition, type MetricName } from "./metrics.ts";

export type Labels = Readonly<Record<string, string>>;

/** One value of one series. Plain data, so that it can come from another thread. */
export interface Reading {
  readonly metric: MetricName;
  readonly labels: Labels;
  readonly value: number;
  /** For the parts of a histogram. */
  readonly suffix?: "_bucket" | "_sum" | "_count";
}

const BUCKET_LABELS = [...LATENCY_BOUNDS_SECONDS.map(String), "+Inf"];

/** What one scrape finds. It starts empty, so nothing that is gone leaves a series behind. */
export class Readings {
  readonly #bySeries = new Map<string, Reading>();
  readonly #histogramParts: Reading[] = [];

  add(metric: MetricName, amount: number | boolean, labels: Labels = {}): void {
    const series = metric + JSON.stringify(labels);
    const earlier = this.#bySeries.get(series)?.value;
    const { join = (first, second) => first + second }: MetricDefinition = METRICS[metric];
    const value = earlier === undefined ? Number(amount) : join(earlier, Number(amount));
    this.#bySeries.set(series, { metric, labels, value });
  }

  /** Adds nothing while it is empty, which keeps idle volumes cheap. Histograms are never joined. */
  addHistogram(metric: MetricName, { counts, sumSeconds }: LatencyHistogram, labels: Labels): void {
    if (counts.every((count) => count === 0)) return;
    let total = 0;
    for (const [bucket, le] of BUCKET_LABELS.entries()) {
      total += counts[bucket]!;
      this.#histogramParts.push({ metric, suffix: "_bucket", labels: { ...labels, le }, value: total });
    }
    this.#histogramParts.push(
      { metric, suffix: "_sum", labels, value: sumSeconds },
      { metric, suffix: "_count", labels, value: total },
    );
  }

  all(): Reading[] {
    return [...this.#bySeries.values(), ...this.#histogramParts];
  }
}
