import { createCipheriv, createHash } from "node:crypto";

/** `SEED=123 npx vitest run test/nbd` explores further, or replays a failure. */
export const SEED = Number(process.env.SEED ?? 1);

/** The same label and `SEED` give the same sequence. */
export class Random {
  readonly #keystream;

  constructor(label: string) {
    const key = createHash("sha256").update(`${SEED} ${label}`).digest();
    this.#keystream = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  }

  bytes(length: number): Buffer {
    return this.#keystream.update(Buffer.alloc(length));
  }

  below(limit: number): number {
    return this.bytes(4).readUInt32BE() % limit;
  }

  percent(chance: number): boolean {
    return this.below(100) < chance;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)]!;
  }
}
