import { join } from "node:path";
import { existsSync, readFileSync } from "node:fs";
import { CHECKOUT } from "../../support/deployment.ts";

/** The manual's table, which the monitoring tests hold to what the services expose. */
export function documentedMetrics(checkout = CHECKOUT): { name: string; shape: string[]; roles: string[] }[] {
  // Release eab7330 has it on another page.
  const paths = ["docs/reference/metrics.md", "docs/monitoring.md"].map((path) => join(checkout, path));
  const page = readFileSync(paths.find(existsSync)!, "utf8");
  return [...page.matchAll(/^\| `archipelago_(\w+)` *\| (\w+) *\|(.*?)\|(.*?)\|/gm)].map(
    ([, name, type, labels, roles]) => ({
      name,
      shape: [type, ...(labels.match(/\w+/g) ?? [])],
      roles: roles.match(/\w+/g)!,
    }),
  );
}
