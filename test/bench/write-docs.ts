import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { CHECKOUT } from "../support/server.ts";
import { drawChart } from "./chart.ts";
import { type Row, isJudged } from "./row.ts";
import { formatTable } from "./table.ts";

const PAGE = join(CHECKOUT, "docs", "reference", "performance.md");
const CHART_NAME = "performance.svg";
const RESULTS = /(<!-- results:start -->\n)[^]*(\n<!-- results:end -->)/;

/** Replaces the marked part of the performance page, and the chart beside it. */
export async function writeDocs(conditions: string, rows: Row[]): Promise<void> {
  const page = await readFile(PAGE, "utf8");
  if (!RESULTS.test(page)) throw new Error(`${PAGE} has lost its results:start or results:end marker`);
  const results = [conditions, `![The table's ratios as bars](${CHART_NAME})`, formatTable(rows)].join(
    "\n\n",
  );
  await writeFile(
    PAGE,
    page.replace(RESULTS, (_, start, end) => `${start}\n${results}\n${end}`),
  );
  await writeFile(join(CHECKOUT, "docs", "reference", CHART_NAME), drawChart(rows.filter(isJudged)));
}
