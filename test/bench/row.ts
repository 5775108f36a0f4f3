export type Unit = "IOPS" | "MiB/s" | "MiB" | "KiB" | "ms" | "ns" | "bits" | "bytes" | "reads" | "%";
export type Bound = "at least" | "above" | "at most" | "under";

/** Our figure, a peer's or a fixed limit to divide it by, and the target for that ratio. */
export interface Row {
  readonly work: string;
  readonly unit: Unit;
  readonly ours: number;
  readonly against?: readonly [name: string, figure: number];
  readonly target?: readonly [bound: Bound, ratio: number];
}

/** The other rows are only reported. */
export type JudgedRow = Required<Row>;

export function isJudged(row: Row): row is JudgedRow {
  return row.against !== undefined && row.target !== undefined;
}

export function ratioOf(row: Row): number {
  return row.ours / row.against![1];
}

export function isMet(row: JudgedRow): boolean {
  const ratio = ratioOf(row);
  const [bound, target] = row.target;
  return {
    "at least": ratio >= target,
    above: ratio > target,
    "at most": ratio <= target,
    under: ratio < target,
  }[bound];
}

export function isHigherBetter(row: JudgedRow): boolean {
  return row.target[0] === "at least" || row.target[0] === "above";
}

export function formatRatio(row: Row): string {
  return row.against![1] === 0 ? "-" : `${ratioOf(row).toFixed(2)}x`;
}
