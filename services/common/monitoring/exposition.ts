import { setImmediate as nextTurn } from "node:timers/promises";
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

/** Under a millisecond of work. The series of 200 volumes in one go would hold up I/O for dozens. */
const SERIES_PER_TURN = 256;

/** prom-client's classes cannot be given totals that were counted elsewhere, but its registry takes this shape too. */
function format(metric: MetricName, readings: readonly Reading[]): Promise<string> {
  const name = METRIC_PREFIX + metric;
  const { type, help } = METRICS[metric];
  const values = readings.map(({ labels, value, suffix = "" }) => ({
    metricName: name + suffix,
    labels,
    value,
  }));
  const registry = new Registry();
  registry.registerMetric({ name, get: () => ({ name, type, help, values }) } as unknown as Metric);
  return registry.metrics();
}

/** Writes readings, and the process's own metrics, in Prometheus's text format. */
export class Exposition {
  readonly #process = new Registry();

  constructor() {
    collectDefaultMetrics({ register: this.#process });
    for (const name of MISNAMED) this.#process.removeSingleMetric(name);
  }

  async render(readings: readonly Reading[]): Promise<Buffer> {
    const byMetric = new Map<MetricName, Reading[]>();
    for (const reading of readings) {
      if (!byMetric.get(reading.metric)?.push(reading)) byMetric.set(reading.metric, [reading]);
    }
    const pieces: Buffer[] = [];
    for (const [metric, group] of byMetric) {
      for (let first = 0; first < group.length; first += SERIES_PER_TURN) {
        const text = await format(metric, group.slice(first, first + SERIES_PER_TURN));
        // HELP and TYPE may appear only once.
        pieces.push(Buffer.from(first === 0 ? text : text.replace(/^(#.*\n)+/, "")));
        await nextTurn();
      }
    }
    return Buffer.concat([...pieces, Buffer.from(await this.#process.metrics())]);
  }
}
