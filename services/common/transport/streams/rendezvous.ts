import { crc32 } from "node:zlib";

function score(key: number, name: string): number {
  // CRC-32 alone is linear, and would rank the names alike for most keys.
  let mixed = Math.imul(crc32(name) ^ key, 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** The same choice for a key wherever it is made. When a candidate goes, only its own keys move. */
export function chooseFor<T>(
  key: number,
  candidates: readonly T[],
  nameOf: (candidate: T) => string,
): T | undefined {
  let best: T | undefined;
  let bestScore = -1;
  for (const candidate of candidates) {
    const candidateScore = score(key, nameOf(candidate));
    if (candidateScore > bestScore) [best, bestScore] = [candidate, candidateScore];
  }
  return best;
}
