import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { CHECKOUT } from "../../support/deployment.ts";

export const RULES_FILE = join(CHECKOUT, "helm/archipelago/rules/alerts.yaml");
const DASHBOARDS_DIRECTORY = join(CHECKOUT, "helm/archipelago/dashboards");

export interface Alert {
  readonly alert: string;
  readonly expr: string;
  readonly annotations: Record<string, string>;
}

export interface Panel {
  readonly id: number;
  readonly type: string;
  readonly title: string;
  readonly gridPos: { x: number; y: number; w: number; h: number };
  readonly datasource?: { uid: string };
  readonly fieldConfig?: { defaults: { unit?: string } };
  readonly targets?: { refId: string; expr: string; legendFormat?: string }[];
  /** Those of a collapsed row. */
  readonly panels?: Panel[];
}

export interface Dashboard {
  readonly file: string;
  readonly variables: { name: string; type: string; query: string; multi?: boolean }[];
  /** Rows too. */
  readonly panels: Panel[];
}

export const ALERTS: Alert[] = parse(readFileSync(RULES_FILE, "utf8")).groups.flatMap(({ rules }) => rules);

export const DASHBOARDS: Dashboard[] = readdirSync(DASHBOARDS_DIRECTORY).map((file) => {
  const { templating, panels } = JSON.parse(readFileSync(join(DASHBOARDS_DIRECTORY, file), "utf8"));
  return {
    file,
    variables: templating.list,
    panels: panels.flatMap((panel: Panel) => [panel, ...(panel.panels ?? [])]),
  };
});

/** The series that an expression reads, each as a metric's name with its matchers. */
export function selectorsIn(expr: string): string[] {
  const bare = expr.replace(/\b(by|without|on|ignoring|group_left|group_right) \(.*?\)|\[.*?\]/g, "");
  return [...bare.matchAll(/\b[a-z_]\w*\b(?!\()(\{.*?\})?/gi)]
    .map(([selector]) => selector)
    .filter((word) => !/^(and|or|unless|bool|sum|min|max|count|group)$/.test(word));
}
