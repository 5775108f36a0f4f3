import { writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { Child } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { until } from "../../support/wait.ts";
import { RULES_FILE } from "./definitions.ts";

export const NAMESPACE = "storage";
const POLL_MS = 200;

export interface Series {
  readonly labels: Record<string, string>;
  readonly values: number[];
}

/** A real Prometheus on loopback, with our alerts. It labels its targets as one in Kubernetes would. */
export class Prometheus {
  readonly #scratch = new Scratch();
  readonly #startSeconds = Date.now() / 1000;
  readonly #child: Child;
  #address = "";

  constructor(targets: readonly string[]) {
    const config = {
      global: { scrape_interval: "1s", evaluation_interval: "1s" },
      rule_files: [RULES_FILE],
      scrape_configs: [{ job_name: "pods", static_configs: [{ targets, labels: { namespace: NAMESPACE } }] }],
    };
    writeFileSync(this.#scratch.path("prometheus.yaml"), stringify(config));
    this.#child = new Child([
      "prometheus",
      `--config.file=${this.#scratch.path("prometheus.yaml")}`,
      `--storage.tsdb.path=${this.#scratch.path("data")}`,
      "--web.listen-address=127.0.0.1:0",
    ]);
  }

  async untilReady(): Promise<void> {
    const logged = (pattern: RegExp) =>
      this.#child.until(`${pattern}`, () => pattern.exec(this.#child.stderr));
    [, this.#address] = await logged(/msg="Listening on" address=(\S+)/);
    await logged(/Server is ready/);
  }

  async query(query: string): Promise<Series[]> {
    const { result } = await this.#ask("query", { query });
    return result.map(({ metric, value }) => ({ labels: metric, values: [Number(value[1])] }));
  }

  /** Over all the time that it has run. */
  async queryRange(query: string): Promise<Series[]> {
    const range = { start: `${this.#startSeconds}`, end: `${Date.now() / 1000}`, step: "0.5" };
    const { result } = await this.#ask("query_range", { query, ...range });
    return result.map(({ metric, values }) => ({
      labels: metric,
      values: values.map(([, value]) => Number(value)),
    }));
  }

  labelValues(selector: string, label: string): Promise<string[]> {
    return this.#ask(`label/${label}/values`, { "match[]": selector });
  }

  async untilAnswered(query: string): Promise<void> {
    await until(`an answer to ${query}`, async () => (await this.query(query)).length > 0, POLL_MS);
  }

  async dispose(): Promise<void> {
    await this.#child.kill();
    this.#scratch.remove();
  }

  async #ask(path: string, parameters: Record<string, string>) {
    const response = await fetch(`http://${this.#address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = await response.json();
    if (!response.ok) throw new Error(`${error}, for ${JSON.stringify(parameters)}`);
    return data;
  }
}
