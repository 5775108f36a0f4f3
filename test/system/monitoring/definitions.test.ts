import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { run } from "../../support/child.ts";
import { CHECKOUT } from "../../support/deployment.ts";
import { describeWith } from "../../support/tools.ts";
import { ALERTS, DASHBOARDS, type Panel, RULES_FILE } from "./definitions.ts";

const CASES_FILE = join(import.meta.dirname, "alert-cases.yaml");
const GRID_WIDTH = 24;

function overlap({ gridPos: a }: Panel, { gridPos: b }: Panel): boolean {
  return a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;
}

describeWith(["promtool"], "promtool", () => {
  it("accepts the rules, and passes their cases", async () => {
    await run("promtool", "check", "rules", "--lint-fatal", RULES_FILE);
    await run("promtool", "test", "rules", CASES_FILE);
  });
});

describe("the alerts", () => {
  const cases = parse(readFileSync(CASES_FILE, "utf8")).tests.flatMap((test) => test.alert_rule_test ?? []);

  it("are the entries of the runbook, and each points to its own", () => {
    const runbook = readFileSync(join(CHECKOUT, "docs/runbook.md"), "utf8");
    expect(runbook.match(/(?<=^## )Archipelago\w+$/gm)).toEqual(ALERTS.map(({ alert }) => alert));
    for (const { alert, annotations } of ALERTS)
      expect(annotations.runbook).toBe(`docs/runbook.md#${alert.toLowerCase()}`);
  });

  it.for(ALERTS)("have a case in which $alert fires, and one in which it is quiet", ({ alert }) => {
    const outcomes = cases
      .filter(({ alertname }) => alertname === alert)
      .map(({ exp_alerts }) => (exp_alerts.length > 0 ? "fires" : "quiet"));
    expect(new Set(outcomes)).toEqual(new Set(["fires", "quiet"]));
  });
});

describe.for(DASHBOARDS)("the dashboard $file", ({ panels }) => {
  it("gives each panel an id and a place of its own", () => {
    for (const panel of panels) {
      const rivals = panels.filter((it) => it !== panel && (it.id === panel.id || overlap(it, panel)));
      expect(rivals, panel.title).toEqual([]);
      expect(panel.gridPos.x + panel.gridPos.w, panel.title).toBeLessThanOrEqual(GRID_WIDTH);
    }
  });

  it("gives each panel the chosen data source, a unit, and queries that are not padded", () => {
    for (const { title, datasource, fieldConfig, targets = [] } of panels.filter((it) => it.type !== "row")) {
      expect(datasource?.uid, title).toBe("${datasource}");
      expect(fieldConfig?.defaults.unit, title).toBeDefined();
      expect(targets, title).not.toEqual([]);
      expect(new Set(targets.map(({ refId }) => refId)).size, title).toBe(targets.length);
      for (const { expr } of targets) expect(expr, title).not.toMatch(/\b(vector|absent\w*) *\(/);
    }
  });
});
