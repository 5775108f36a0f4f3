export type Unit = "IOPS" | "MiB/s" | "MiB" | "ms";
export type Bound = "at least" | "above" | "at most" | "under";

/** One comparison: our figure, divided by a peer's or by a fixed limit, and the target for that ratio. */
export interface Row {
  readonly work: string;
  readonly unit: Unit;
  readonly ours: number;
  readonly against: readonly [name: string, figure: number];
  readonly target: readonly [bound: Bound, ratio: number];
}

export function ratioOf(row: Row): number {
  return row.ours / row.against[1];
}

export function isMet(row: Row): boolean {
  const ratio = ratioOf(row);
  const [bound, target] = row.target;
  return {
    "at least": ratio >= target,
    above: ratio > target,
    "at most": ratio <= target,
    under: ratio < target,
  }[bound];
}

export function isHigherBetter(row: Row): boolean {
  return row.target[0] === "at least" || row.target[0] === "above";
}

export function formatRatio(row: Row): string {
  return `${ratioOf(row).toFixed(2)}x`;
}
