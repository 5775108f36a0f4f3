export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/**
 * Measures each side once a round, and gives their medians in the order of `sides`. Each round starts
 * one side further on, so that neither a drifting machine nor going first favours anyone.
 */
export async function alternate<Side>(
  rounds: number,
  sides: readonly Side[],
  measure: (side: Side) => Promise<number>,
): Promise<number[]> {
  const samples = sides.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < sides.length; turn++) {
      const index = (round + turn) % sides.length;
      samples[index].push(await measure(sides[index]));
    }
  }
  return samples.map(median);
}

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Control operations are short and noisy, so a round holds several. */
export const CALLS_PER_ROUND = 5;
