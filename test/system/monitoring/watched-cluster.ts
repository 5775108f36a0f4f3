import { once } from "node:events";
import { type Server, createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Cluster } from "../../support/cluster.ts";
import type { NbdClient } from "../../support/nbd-client.ts";
import { KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { get } from "./http.ts";
import { Prometheus } from "./prometheus.ts";

/** For `archipelago cluster`. A panel of an optional feature needs its flag here, or it stays empty. */
const FLAGS = ["--dirty-age", "3600", "--flash-size", "32M"];

export const CACHE_BYTES = 16 * MiB;
/** Larger than a cache, so that there are misses and evictions. */
export const VOLUME_BYTES = 2 * CACHE_BYTES;
/** One on each vlmcd. */
export const BUSY_VOLUMES = ["busy1", "busy2"];
export const LOST_VOLUME = "lost";

const DATA = Buffer.alloc(256 * KiB, 7);
/** Leaves the machine time for the scrapes. */
const LOAD_PAUSE_MS = 20;
const SCRAPES_UNDER_LOAD = 3;

/** A cluster with TLS that has lost one volume and is busy with others, and a Prometheus that scrapes it. */
export class WatchedCluster {
  readonly cluster = new Cluster({ tls: true, cacheSize: `${CACHE_BYTES}B`, flags: FLAGS });
  prometheus!: Prometheus;
  readonly #targets: Server[] = [];
  #loads?: Promise<unknown>;
  #isEnding = false;

  async start(): Promise<void> {
    const { cluster } = this;
    await cluster.start();
    // Prometheus cannot scrape a Unix socket, and the cluster's TCP ports would have to be fixed ones.
    const targets = await Promise.all([
      ...cluster.members.map(({ http }) => this.#offer(async () => (await get(http, "/metrics")).body)),
      ...["cached1", "vlmcd1"].map((name) => this.#offer(() => this.#waitingSuccessorOf(name))),
    ]);
    this.prometheus = new Prometheus(targets);
    await Promise.all([this.prometheus.untilReady(), this.#loseVolume()]);

    const vlmcds = cluster.namesOf("vlmcd");
    const clients = await Promise.all(BUSY_VOLUMES.map((name, index) => this.#attach(name, vlmcds[index])));
    this.#loads = Promise.all(clients.map((client) => this.#load(client)));
    await Promise.race([this.#loads, this.#untilScraped(targets.length)]);
  }

  async dispose(): Promise<void> {
    this.#isEnding = true;
    try {
      await this.#loads;
    } finally {
      await this.prometheus?.dispose();
      for (const target of this.#targets) target.close();
      await this.cluster.dispose();
    }
  }

  async #offer(metrics: () => Promise<string>): Promise<string> {
    const server = createServer((_, response) => {
      response.setHeader("content-type", "text/plain; version=0.0.4");
      metrics().then(
        (text) => response.end(text),
        () => response.destroy(),
      );
    });
    this.#targets.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `127.0.0.1:${(server.address() as AddressInfo).port}`;
  }

  /** In an upgrade a second pod of the same name waits beside a service, ready but with no work. */
  async #waitingSuccessorOf(name: string): Promise<string> {
    const { body } = await get(this.cluster.member(name).http, "/metrics");
    return body.match(/^(archipelago_service_info|archipelago_ready|process_).*\n/gm)!.join("");
  }

  async #attach(name: string, vlmcd: string): Promise<NbdClient> {
    await this.cluster.api.create(name, VOLUME_BYTES);
    const client = await this.cluster.connect(name, this.cluster.nbdOf(vlmcd));
    await this.cluster.untilMapped(name, { mirror: "ok" });
    return client;
  }

  async #loseVolume(): Promise<void> {
    const { cluster } = this;
    await cluster.untilHealthy();
    const client = await this.#attach(LOST_VOLUME, "vlmcd1");
    await client.write(0, DATA);
    const { cacheNode, mirrorNode } = await cluster.untilMapped(LOST_VOLUME, { mirror: "ok" });
    await cluster.loseNodes(cacheNode, mirrorNode);
    await until("the loss", async () => (await cluster.api.info(LOST_VOLUME)).state === "lost", 100);
  }

  async #load(client: NbdClient): Promise<void> {
    for (let round = 0; !this.#isEnding; round++) {
      const offset = (round * DATA.length) % VOLUME_BYTES;
      await client.write(offset, DATA);
      await client.read(offset, DATA.length);
      await client.read((offset + VOLUME_BYTES / 2) % VOLUME_BYTES, DATA.length);
      if (round % 8 === 0) await client.trim(offset, DATA.length).then(() => client.flush());
      await delay(LOAD_PAUSE_MS);
    }
  }

  async #untilScraped(targetCount: number): Promise<void> {
    const flushes = 'archipelago_volume_request_duration_seconds_count{operation="flush"}';
    for (const query of [
      `count(changes(${flushes}[5m]) >= ${SCRAPES_UNDER_LOAD}) == ${BUSY_VOLUMES.length}`,
      `count(count_over_time(archipelago_ready[5m]) >= 2) == ${targetCount}`,
      "archipelago_volume_lost",
      // Only once the load comes round to what it has written. Until then a hit ratio is 0 by 0.
      "rate(archipelago_flash_misses_total[1m]) > 0",
    ])
      await this.prometheus.untilAnswered(query);
  }
}
