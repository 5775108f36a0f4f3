import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { expect } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { Child } from "../../support/child.ts";
import { prepareServer } from "../../support/fixtures.ts";
import type { Server, ServerOptions } from "../../support/server.ts";
import { until } from "../../support/wait.ts";

/** A scrape is work for the service, so it is asked less often than a file would be. */
const POLL_MS = 50;

export interface Answer {
  readonly status: number;
  readonly body: string;
}

export async function get(http: string, path: string, method = "GET"): Promise<Answer> {
  const address = parseAddress(http);
  const target = address.kind === "unix" ? { socketPath: address.path } : address;
  const [response] = await once(request({ ...target, path, method, agent: false }).end(), "response");
  return { status: response.statusCode, body: await text(response) };
}

/** Waits until /readyz says something that matches, also through a start. */
export function untilReadiness(http: string, pattern: RegExp): Promise<Answer> {
  const probe = async () => {
    const answer = await get(http, "/readyz").catch(() => undefined);
    return answer && pattern.test(answer.body) ? answer : undefined;
  };
  return until(`${http} to say ${pattern}`, probe, POLL_MS);
}

type Labels = Record<string, string>;

/** One answer of /metrics. Names are given without "archipelago_". */
export class Scrape {
  readonly text: string;
  readonly series: { name: string; labels: Labels; value: number }[];

  constructor(text: string) {
    this.text = text;
    this.series = [...text.matchAll(/^archipelago_(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(
      ([, name, labels = "", value]) => ({
        name,
        labels: Object.fromEntries(
          [...labels.matchAll(/(\w+)="([^"]*)"/g)].map(([, key, text]) => [key, text]),
        ),
        value: Number(value),
      }),
    );
  }

  values(name: string, labels: Labels = {}): number[] {
    const wanted = Object.entries(labels);
    return this.series
      .filter((it) => it.name === name && wanted.every(([key, value]) => it.labels[key] === value))
      .map(({ value }) => value);
  }

  /** Of the one series that matches, if any does. */
  value(name: string, labels: Labels = {}): number | undefined {
    const [value, ...others] = this.values(name, labels);
    expect(others, `further series of ${name}`).toEqual([]);
    return value;
  }

  get volumes(): string[] {
    return [...new Set(this.series.flatMap(({ labels }) => labels.volume ?? []))].sort();
  }

  async checkWithPromtool(): Promise<void> {
    const promtool = new Child(["promtool", "check", "metrics"]);
    promtool.send(this.text);
    expect(await promtool.finish()).toEqual({ code: 0, stdout: "", stderr: "" });
    // promtool lets a series appear twice, and Prometheus does not.
    const keys = this.series.map(({ name, labels }) => JSON.stringify([name, labels]));
    expect(new Set(keys).size).toBe(keys.length);
  }
}

export async function scrape(http: string): Promise<Scrape> {
  const { status, body } = await get(http, "/metrics");
  expect(status).toBe(200);
  return new Scrape(body);
}

export function untilScraped(http: string, what: string, test: (found: Scrape) => unknown): Promise<Scrape> {
  const probe = async () => {
    const found = await scrape(http);
    return test(found) ? found : undefined;
  };
  return until(what, probe, POLL_MS);
}

/** A `serve` with --http that writes back only when told to. `start` it with `{ flags }`. */
export function prepareMonitored(options: ServerOptions = {}): {
  server: Server;
  http: string;
  flags: string[];
} {
  const server = prepareServer(options);
  const http = `unix:${server.scratch.path("http.sock")}`;
  return { server, http, flags: ["--http", http, "--dirty-age", "3600"] };
}

export async function startMonitored(options: ServerOptions = {}): Promise<{ server: Server; http: string }> {
  const { server, http, flags } = prepareMonitored(options);
  return { server: await server.start({ flags: [...flags, ...(options.flags ?? [])] }), http };
}
