import { statfsSync } from "node:fs";
import { afterAll, beforeAll, expect, it } from "vitest";
import { describeWith } from "../../support/tools.ts";
import { ALERTS, DASHBOARDS, type Dashboard, selectorsIn } from "./definitions.ts";
import { NAMESPACE } from "./prometheus.ts";
import { BUSY_VOLUMES, CACHE_BYTES, LOST_VOLUME, VOLUME_BYTES, WatchedCluster } from "./watched-cluster.ts";

type Values = Record<string, string>;

const GRAFANA_VALUES: Values = { __rate_interval: "1m", __range: "1h" };

function fill(text: string, values: Values): string {
  return text.replace(/\$(\w+)/g, (_, name) => values[name] ?? expect.fail(`there is no variable ${name}`));
}

describeWith(["prometheus", "openssl"], "a Prometheus that scrapes a loaded cluster", () => {
  const watched = new WatchedCluster();
  beforeAll(() => watched.start());
  afterAll(() => watched.dispose());

  /** As Grafana opens a dashboard: each variable has its first value, or all if it takes several. */
  async function valuesOf({ variables }: Dashboard): Promise<Values> {
    const values = { ...GRAFANA_VALUES };
    for (const { name, query, multi } of variables.filter(({ type }) => type === "query")) {
      const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(fill(query, values))!;
      const found = await watched.prometheus.labelValues(selector, label);
      expect(found, query).not.toEqual([]);
      values[name] = multi ? `(${found.join("|")})` : found[0];
    }
    return values;
  }

  /** The present values of a panel, by legend. */
  async function shown(file: string, title: string, chosen: Values = {}): Promise<Record<string, number>> {
    const dashboard = DASHBOARDS.find((it) => it.file === file)!;
    const values = { ...(await valuesOf(dashboard)), ...chosen };
    const { targets } = dashboard.panels.find((it) => it.title === title && it.targets)!;
    const byLegend = {};
    for (const { expr, legendFormat = "value" } of targets!) {
      for (const series of await watched.prometheus.query(fill(expr, values)))
        byLegend[legendFormat.replace(/\{\{(\w+)\}\}/g, (_, label) => series.labels[label])] =
          series.values[0];
    }
    return byLegend;
  }

  const untilShown = (file: string, title: string, wanted: object, chosen?: Values) =>
    // A scrape may fail on a busy machine, which takes a target's series away until the next.
    expect.poll(() => shown(file, title, chosen), { timeout: 60_000, interval: 200 }).toEqual(wanted);

  it.for(DASHBOARDS)("answers every query of $file", async (dashboard) => {
    const { prometheus } = watched;
    const values = await valuesOf(dashboard);
    for (const { title, targets = [] } of dashboard.panels) {
      for (const { expr, legendFormat = "" } of targets) {
        const query = fill(expr, values);
        const what = `${title}: ${query}`;
        const found = await prometheus.queryRange(query);
        expect.soft(found.flatMap((it) => it.values).some(Number.isFinite), what).toBe(true);

        const labels = [...legendFormat.matchAll(/\{\{(\w+)\}\}/g)].map(([, label]) => label);
        const legends = found.map((it) => labels.map((label) => it.labels[label]));
        expect.soft(legends.flat(), `the legend of ${what}`).not.toContain(undefined);
        expect.soft(new Set(legends.map(String)).size, `the legends of ${what}`).toBe(found.length);

        // This also finds padding such as `or vector(0)`, which answers for any namespace.
        const elsewhere = fill(expr, { ...values, namespace: "elsewhere" });
        expect.soft(await prometheus.queryRange(elsewhere), elsewhere).toEqual([]);
      }
    }
  });

  it("shows once what several services report, and adds up what each has for itself", async () => {
    const volumeCount = BUSY_VOLUMES.length + 1;
    const { blocks, bsize } = statfsSync(watched.cluster.dataDirectory);
    await untilShown("cluster.json", "Space", {
      size: blocks * bsize,
      used: expect.any(Number),
      provisioned: volumeCount * VOLUME_BYTES,
    });
    await untilShown("cluster.json", "Lost volumes", { value: 1 });
    // With the waiting successors of a vlmcd and a cached.
    const ready = { vlmcd: 3, mapperd: 2, cached: 4, synapse: 2, blocker: 2 };
    await untilShown("cluster.json", "Ready services", ready);
    await untilShown("cache.json", "Size", { value: 3 * CACHE_BYTES });
    await untilShown("cache.json", "Size", { value: CACHE_BYTES }, { node: "node1" });
  });

  it("tells the volumes apart", async () => {
    await untilShown("volume.json", "Served by", { vlmcd2: 1 }, { volume: BUSY_VOLUMES[1] });
    await untilShown("volume.json", "State", { value: 0 }, { volume: BUSY_VOLUMES[1] });
    await untilShown("volume.json", "State", { value: 2 }, { volume: LOST_VOLUME });
  });

  it.for(ALERTS)("has every series that $alert reads", async ({ expr }) => {
    const selectors = selectorsIn(expr).filter((selector) => !selector.startsWith("ALERTS{"));
    expect(selectors).not.toEqual([]);
    for (const selector of selectors)
      expect(await watched.prometheus.labelValues(selector, "namespace"), selector).toEqual([NAMESPACE]);
    await watched.prometheus.queryRange(expr);
  });

  it("raises the alert for the lost volume, until the loss is accepted", async () => {
    const alert = 'ALERTS{alertname="ArchipelagoWritesLost", alertstate="firing"}';
    await watched.prometheus.untilAnswered(alert);
    expect(await watched.prometheus.query(alert)).toMatchObject([
      { labels: { namespace: NAMESPACE, volume: LOST_VOLUME } },
    ]);
    await watched.cluster.vlmc("accept-loss", LOST_VOLUME);
    await watched.prometheus.untilAnswered(`absent(${alert})`);
  });
});
