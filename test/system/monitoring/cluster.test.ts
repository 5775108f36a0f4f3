import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { METRICS } from "../../../services/common/monitoring/metrics.ts";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests, startChild } from "../../support/fixtures.ts";
import { commandOf } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { documentedMetrics } from "./documented-metrics.ts";
import { checkHealth, servicesAt, watchHealth } from "./grpc.ts";
import { get, type Scrape, scrape, startMonitored, untilReadiness, untilScraped } from "./http.ts";

const DATA = Buffer.alloc(64 * KiB, 7);
/** Their tests are those of serve. */
const NEED_A_LOSS_OR_TLS = ["volume_lost", "certificate_expiry_timestamp_seconds"];

/** Each metric's type and labels, as the documentation writes them. */
function shapesIn({ text, series }: Scrape): Record<string, string[]> {
  const types = [...text.matchAll(/^# TYPE archipelago_(\w+) (\w+)$/gm)];
  return Object.fromEntries(
    types.map(([, name, type]) => {
      const { labels } = series.find((it) => it.name === (type === "histogram" ? `${name}_count` : name))!;
      return [name, [type, ...Object.keys(labels)]];
    }),
  );
}

describe("a cluster", () => {
  const cluster = shareAmongTests(
    new Cluster({ flags: ["--workers", "2", "--dirty-age", "3600", "--flash-size", "8M"] }),
  );
  const httpOf = (name: string): string => cluster.member(name).http;

  async function dirtyVolume(name: string) {
    await cluster.api.create(name, 64 * MiB);
    const client = await cluster.connect(name);
    const { cacheNode, mirrorNode } = await cluster.untilMapped(name, { mirror: "ok" });
    await client.write(0, DATA);
    return { client, cacheNode, mirrorNode };
  }

  it("has every service ready, named, and offering just its own gRPC services", async () => {
    const offered = {
      vlmcd: ["Host"],
      mapperd: ["Admin", "File", "Mapper"],
      cached: ["Cache"],
      synapse: ["Store"],
      blocker: ["Store"],
    };
    for (const { role, http, listen } of cluster.members) {
      await untilReadiness(http, /^ready/);
      expect(await checkHealth(listen)).toEqual({ status: "SERVING" });
      expect((await scrape(http)).value("service_info", { role })).toBe(1);
    }
    for (const [role, services] of Object.entries(offered)) {
      expect(await servicesAt(cluster.member(`${role}1`).listen)).toEqual([
        ...services.map((service) => `archipelago.v1.${service}Service`),
        "grpc.health.v1.Health",
      ]);
    }
    expect(await checkHealth(`${cluster.member("cached1").listen}.1`)).toEqual({ status: "SERVING" });
    const log = readFileSync(join(cluster.dataDirectory, "run/cached2.log"), "utf8").trim().split("\n");
    for (const line of log) expect(JSON.parse(line)).toMatchObject({ role: "cached", name: "node2" });
  });

  it("shows dirty data at the vlmcd, and summed over the workers of the caches", async () => {
    // Placement spreads unrelated volumes over the two workers.
    const names = ["a", "b", "c", "d"];
    const volumes = [];
    for (const name of names) volumes.push(await dirtyVolume(name));
    const vlmcd = await scrape(httpOf("vlmcd1"));
    expect(vlmcd.values("volume_dirty_bytes")).toEqual(names.map(() => DATA.length));
    expect(vlmcd.values("volume_mirror_state", { state: "ok" })).toEqual(names.map(() => 1));
    expect(vlmcd.values("peer_up")).toEqual(Array(7).fill(1));

    const sum = async (role, metric: string, labels?): Promise<number> => {
      const scrapes = await Promise.all(cluster.namesOf(role).map((name) => scrape(httpOf(name))));
      return scrapes.reduce((total, found) => total + found.value(metric, labels)!, 0);
    };
    expect(await sum("cached", "cache_size_bytes")).toBe(3 * 64 * MiB);
    expect(await sum("cached", "cache_dirty_bytes")).toBe(4 * DATA.length);
    expect(await sum("cached", "cache_mirrored_bytes")).toBe(4 * DATA.length);
    for (const { client } of volumes) await client.flush().then(() => client.disconnect());
    expect(await sum("cached", "cache_dirty_bytes")).toBe(0);
    expect(await sum("blocker", "store_bytes_total", { operation: "write" })).toBe(4 * DATA.length);
  });

  describeWith(["promtool"], "beside a serve", () => {
    it("exposes what the documentation lists, and passes promtool", async () => {
      const { client } = await dirtyVolume("listed");
      const { server, http } = await startMonitored({ flags: ["--flash", "flash", "--flash-size", "8M"] });
      await server.api.create("listed", MiB);
      await (await server.connect("listed")).write(0, DATA);
      const documented = documentedMetrics();
      expect(documented.map(({ name }) => name)).toEqual(Object.keys(METRICS));

      for (const role of ["serve", "vlmcd", "mapperd", "cached", "synapse", "blocker"]) {
        const found = await scrape(role === "serve" ? http : httpOf(`${role}1`));
        const expected = documented.filter(
          ({ name, roles }) =>
            (roles.includes(role) || roles[0] === "all") && !NEED_A_LOSS_OR_TLS.includes(name),
        );
        expect(shapesIn(found), role).toEqual(
          Object.fromEntries(expected.map(({ name, shape }) => [name, shape])),
        );
        expect(found.text).toMatch(/^process_resident_memory_bytes \d+$/m);
        await found.checkWithPromtool();
      }
      await client.disconnect();
    });
  });

  it("is scraped while a cache hangs, and counts the failover", async () => {
    const volume = "hung";
    const { client, cacheNode } = await dirtyVolume(volume);
    const http = httpOf("vlmcd1");
    const before = (await scrape(http)).value("failovers_total", { kind: "volume" })!;
    await cluster.whileFrozen([cacheNode], async () => {
      const written = client.write(0, DATA);
      const waiting = await untilScraped(http, "the write", (it) =>
        it.value("volume_running_requests", { volume }),
      );
      expect(waiting.value("peer_pending_calls", { peer: cacheNode })).toBeGreaterThan(0);
      expect(waiting.values("volume_dirty_bytes", { volume }), "a guess at the dirty data").toEqual([]);
      await written;
      const after = await untilScraped(
        http,
        "the peer",
        (it) => it.value("peer_up", { peer: cacheNode }) === 0,
      );
      expect(after.value("failovers_total", { kind: "volume" })).toBeGreaterThan(before);
      expect(after.value("ready")).toBe(1);
    });
    await client.disconnect();
  });

  it("is not ready without blockers, says why, and recovers", async () => {
    const dependents = ["synapse1", "mapperd1", "cached1", "vlmcd1"];
    await untilReadiness(httpOf("vlmcd1"), /^ready/);
    const statuses = watchHealth(cluster.member("vlmcd1").listen);
    await until("the first status", () => statuses.length > 0);
    await cluster.whileDead(cluster.namesOf("blocker"), async () => {
      for (const name of dependents) {
        expect(await untilReadiness(httpOf(name), /no blocker can be reached/)).toMatchObject({
          status: 503,
        });
        expect(await get(httpOf(name), "/healthz")).toMatchObject({ status: 200 });
        expect((await scrape(httpOf(name))).value("ready")).toBe(0);
        expect(await checkHealth(cluster.member(name).listen)).toEqual({
          status: "NOT_SERVING",
          reason: expect.stringContaining("no blocker can be reached"),
        });
      }
    });
    for (const name of dependents) await untilReadiness(httpOf(name), /^ready/);
    await until("the watcher to hear of it", () => statuses.length >= 3);
    expect(statuses.slice(0, 3)).toEqual(["SERVING", "NOT_SERVING", "SERVING"]);
  });

  it("has a vlmcd that is not ready without mapperds, nor while it waits for them to stop", async () => {
    const vlmcd = cluster.member("vlmcd2");
    await cluster.api.create("stopping", MiB);
    await cluster.connect("stopping", vlmcd.nbd);
    await cluster.whileDead(cluster.namesOf("mapperd"), async () => {
      await untilReadiness(vlmcd.http, /no mapperd can be reached \(mapperd1: /);
      cluster.signal(vlmcd.name, "SIGTERM");
      expect(await untilReadiness(vlmcd.http, /^stopping/)).toMatchObject({ status: 503 });
      expect(await checkHealth(vlmcd.listen)).toEqual({ status: "NOT_SERVING", reason: "stopping" });
      expect(await get(vlmcd.http, "/healthz")).toMatchObject({ status: 200 });
    });
    await cluster.untilBack(vlmcd);
  });

  it.for([
    ["mapperd", "--vlmcds", "v=unix:absent.sock"],
    ["cached", "--workers", "2", "--cache-dir", "."],
  ])("has a %s say what its start waits for", async ([role, ...flags]) => {
    const http = `unix:${cluster.scratch.path(`${role}.http`)}`;
    const child = startChild(
      [...commandOf("archipelago"), role, ...flags, "--synapses", "s=unix:absent.sock"].concat([
        ...["--listen", `unix:${role}.sock`, "--http", http],
      ]),
      { cwd: cluster.scratch.directory },
    );
    expect(await untilReadiness(http, /^starting; no synapse can be reached \(s: /)).toMatchObject({
      status: 503,
    });
    expect(await get(http, "/healthz")).toMatchObject({ status: 200 });
    expect((await scrape(http)).value("peer_up", { peer: "s" })).toBe(0);
    expect(await child.kill("SIGTERM")).toMatchObject({ code: 0 });
  });
});
