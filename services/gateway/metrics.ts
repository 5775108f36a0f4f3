import { LatencyHistogram } from "../common/monitoring/latency-histogram.ts";
import type { Readings } from "../common/monitoring/readings.ts";
import type { Traffic } from "./exchange.ts";

/** Any other counts as "other", so that a client cannot make series. */
const METHODS = new Set(["GET", "HEAD", "PUT", "POST", "DELETE", "COPY"]);

interface MethodCounts {
  readonly byStatus: Map<number, number>;
  readonly durations: LatencyHistogram;
}

export class GatewayCounters implements Traffic {
  receivedBytes = 0;
  sentBytes = 0;
  readonly #byMethod = new Map<string, MethodCounts>();

  noteAnswer(anyMethod: string, status: number, seconds: number): void {
    const method = METHODS.has(anyMethod) ? anyMethod : "other";
    let counts = this.#byMethod.get(method);
    if (!counts)
      this.#byMethod.set(method, (counts = { byStatus: new Map(), durations: new LatencyHistogram() }));
    counts.byStatus.set(status, (counts.byStatus.get(status) ?? 0) + 1);
    counts.durations.add(seconds);
  }

  collect(readings: Readings): void {
    for (const [method, { byStatus, durations }] of this.#byMethod) {
      for (const [status, count] of byStatus)
        readings.add("gateway_requests_total", count, { method, status: String(status) });
      readings.addHistogram("gateway_request_duration_seconds", durations, { method });
    }
    readings.add("gateway_bytes_total", this.receivedBytes, { direction: "upload" });
    readings.add("gateway_bytes_total", this.sentBytes, { direction: "download" });
  }
}
