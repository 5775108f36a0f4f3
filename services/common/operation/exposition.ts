import { collectDefaultMetrics, type Metric, Registry } from "prom-client";
import { METRIC_PREFIX, METRICS, type MetricName } from "./metrics.ts";
import type { Reading } from "./readings.ts";

/** Gauges that are named like counters, which promtool refuses. Each is the sum of another metric. */
const MISNAMED = [
  "nodejs_active_handles_total",
  "nodejs_active_requests_total",
  "nodejs_active_resources_total",
];

export const CONTENT_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE;

/** prom-client's own classes cannot be given totals that were counted elsewhere; its registry takes this shape too. */
function metricOf(metric: MetricName, readings: readonly Reading[]): Metric {
  const name = METRIC_PREFIX + metric;
  const { type, help } = METRICS[metric];
  const values = readings.map(({ labels, value, suffix = "" }) => ({
    metricName: name + suffix,
    labels,
    value,
  }));
  return { name, type, get: () => ({ name, type, help, values }) } as unknown as Metric;
}

/** Writes readings, and the process's own metrics, in Prometheus's text format. */
export class Exposition {
  readonly #process = new Registry();

  constructor() {
    collectDefaultMetrics({ register: this.#process });
    for (const name of MISNAMED) this.#process.removeSingleMetric(name);
  }

  render(readings: readonly Reading[]): Promise<string> {
    const byMetric = new Map<MetricName, Reading[]>();
    for (const reading of readings) {
      if (!byMetric.get(reading.metric)?.push(reading)) byMetric.set(reading.metric, [reading]);
    }
    const ours = new Registry();
    for (const [metric, group] of byMetric) ours.registerMetric(metricOf(metric, group));
    return Registry.merge([ours, this.#process]).metrics();
  }
}
