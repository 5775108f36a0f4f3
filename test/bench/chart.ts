import { type JudgedRow, formatRatio, isHigherBetter, isMet, ratioOf } from "./row.ts";

const WIDTH = 880;
const PLOT_LEFT = 400;
const PLOT_WIDTH = 340;
const ROW_HEIGHT = 22;
const PANEL_HEAD_HEIGHT = 50;
const LEGEND_HEIGHT = 36;
const MET_COLOUR = "#2a7ab0";
const MISSED_COLOUR = "#d9641e";

interface Panel {
  readonly title: string;
  readonly rows: JudgedRow[];
  readonly ticks: number[];
  /** From a ratio to its place between 0 and 1. */
  readonly scale: (ratio: number) => number;
}

/** An SVG with a bar for each row's ratio and a mark at its target. */
export function drawChart(rows: JudgedRow[]): string {
  const panels: Panel[] = [
    {
      title: "Higher is better (logarithmic)",
      rows: rows.filter(isHigherBetter),
      ticks: [0.25, 0.5, 1, 2, 4, 8, 16, 32],
      scale: (ratio) => Math.log2(ratio * 8) / 8,
    },
    {
      title: "Lower is better",
      rows: rows.filter((row) => !isHigherBetter(row)),
      ticks: [0, 0.5, 1, 1.5, 2, 2.5],
      scale: (ratio) => ratio / 2.5,
    },
  ];
  const shapes = [];
  let top = 0;
  for (const panel of panels.filter(({ rows }) => rows.length > 0)) {
    shapes.push(...drawPanel(panel, top));
    top += PANEL_HEAD_HEIGHT + panel.rows.length * ROW_HEIGHT;
  }
  const height = top + LEGEND_HEIGHT;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">`,
    "<title>Archipelago's figures as ratios to its peers and limits</title>",
    rectangle(0, 0, WIDTH, height, "white"),
    ...shapes,
    text(PLOT_LEFT + PLOT_WIDTH / 2, top + 22, "middle", "The black mark is the target."),
    "</svg>\n",
  ].join("\n");
}

function drawPanel({ title, rows, ticks, scale }: Panel, top: number): string[] {
  const xOf = (ratio: number) => PLOT_LEFT + Math.round(PLOT_WIDTH * Math.min(1, Math.max(0, scale(ratio))));
  const plotTop = top + PANEL_HEAD_HEIGHT;
  const grid = ticks.flatMap((tick) => [
    rectangle(xOf(tick), plotTop, 1, rows.length * ROW_HEIGHT, "#dddddd"),
    text(xOf(tick), plotTop - 6, "middle", `${tick}x`),
  ]);
  const bars = rows.flatMap((row, index) => {
    const y = plotTop + index * ROW_HEIGHT;
    const colour = isMet(row) ? MET_COLOUR : MISSED_COLOUR;
    return [
      text(PLOT_LEFT - 10, y + 15, "end", `${row.work} / ${row.against[0]}`),
      rectangle(PLOT_LEFT, y + 5, xOf(ratioOf(row)) - PLOT_LEFT, ROW_HEIGHT - 10, colour),
      rectangle(xOf(row.target[1]) - 1, y + 2, 2, ROW_HEIGHT - 4, "black"),
      text(
        PLOT_LEFT + PLOT_WIDTH + 12,
        y + 15,
        "start",
        `${formatRatio(row)} ${isMet(row) ? "met" : "missed"}`,
      ),
    ];
  });
  return [`<g font-weight="bold">${text(PLOT_LEFT - 20, plotTop - 6, "end", title)}</g>`, ...grid, ...bars];
}

function rectangle(x: number, y: number, width: number, height: number, colour: string): string {
  return `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${colour}"/>`;
}

function text(x: number, y: number, anchor: string, content: string): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${escaped}</text>`;
}
