import { type Row, type Unit, formatRatio, isJudged, isMet } from "./row.ts";

const HEADINGS = ["Work", "Archipelago", "Against", "Its figure", "Ratio", "Target", "Result"];

/** A Markdown table, padded so that it also reads well on a terminal. */
export function formatTable(rows: Row[]): string {
  const body = rows.map((row) => [
    row.work,
    formatFigure(row.ours, row.unit),
    ...(row.against
      ? [row.against[0], formatFigure(row.against[1], row.unit), formatRatio(row)]
      : ["-", "-", "-"]),
    ...(isJudged(row)
      ? [`${row.target[0]} ${row.target[1]}x`, isMet(row) ? "met" : "missed"]
      : ["none", "-"]),
  ]);
  const widths = HEADINGS.map((_, column) =>
    Math.max(...[HEADINGS, ...body].map((line) => line[column].length)),
  );
  return [HEADINGS, widths.map((width) => "-".repeat(width)), ...body]
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}

function formatFigure(value: number, unit: Unit): string {
  return `${value.toLocaleString("en-US", { maximumFractionDigits: value < 2 ? 2 : value < 100 ? 1 : 0 })} ${unit}`;
}
