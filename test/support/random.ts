import { createCipheriv, createHash } from "node:crypto";

/** For a test that has one seed. */
export const SEED = Number(process.env.SEED ?? 1);

/**
 * The seeds of a simulation: 1 to `count`. `SEEDS=long` runs those after them up to `longCount` instead.
 * `SEED=123` replays one, and `SEEDS=5000` explores further.
 */
export function seeds(count: number, longCount = count): number[] {
  const { SEEDS = count } = process.env;
  if (process.env.SEED) return [SEED];
  const [first, last] = SEEDS === "long" ? [count + 1, longCount] : [1, Number(SEEDS)];
  if (!(first <= last)) throw new Error(`SEEDS=${SEEDS} leaves this test no seed; give a count`);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/** The same seed gives the same sequence. */
export class Random {
  readonly #keystream;
  #pending: Buffer = Buffer.alloc(0);
  #at = 0;

  constructor(seed: number | string) {
    const key = createHash("sha256").update(String(seed)).digest();
    this.#keystream = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  }

  bytes(length: number): Buffer {
    return this.#keystream.update(Buffer.alloc(length));
  }

  below(limit: number): number {
    if (this.#at === this.#pending.length) [this.#pending, this.#at] = [this.bytes(4096), 0];
    return this.#pending.readUInt32BE((this.#at += 4) - 4) % limit;
  }

  chance(probability: number): boolean {
    return this.below(2 ** 30) < probability * 2 ** 30;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)];
  }
}
