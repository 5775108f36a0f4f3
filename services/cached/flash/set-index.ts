import { NONE } from "../pool/index-list.ts";

export const SET_WAYS = 8;
/** A byte of tag for each way, and three bytes that hold three bits of rank for each. */
export const SET_INDEX_BYTES = SET_WAYS + 3;
export const SET_TAG_MAX = 255;
/** Each way's own number. Ranks are stored XOR this, so that a set of zeros has every rank once. */
const IN_ORDER = 0o76543210;

/** Which way of its set each bucket is in, in 11 bits and with no key. A set has no tag twice. */
export class SetIndex {
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  /** With the tag 0, an empty way. */
  find(set: number, tag: number): number {
    for (let way = 0; way < SET_WAYS; way++) if (this.#bytes[set * SET_INDEX_BYTES + way] === tag) return way;
    return NONE;
  }

  #ranksOf(set: number): number {
    return this.#bytes.readUIntLE(set * SET_INDEX_BYTES + SET_WAYS, 3) ^ IN_ORDER;
  }

  touch(set: number, touched: number): void {
    const ranks = this.#ranksOf(set);
    const formerRank = (ranks >> (3 * touched)) & 7;
    let next = 0;
    for (let way = 0; way < SET_WAYS; way++) {
      const rank = (ranks >> (3 * way)) & 7;
      if (way !== touched) next |= (rank < formerRank ? rank + 1 : rank) << (3 * way);
    }
    this.#bytes.writeUIntLE(next ^ IN_ORDER, set * SET_INDEX_BYTES + SET_WAYS, 3);
  }

  /** Gives a tag that the set lacks an empty way, or else the one used longest ago. */
  add(set: number, tag: number): number {
    let chosen = this.find(set, 0);
    for (let way = 0; chosen === NONE; way++) if (((this.#ranksOf(set) >> (3 * way)) & 7) === 7) chosen = way;
    this.#bytes[set * SET_INDEX_BYTES + chosen] = tag;
    this.touch(set, chosen);
    return chosen;
  }

  remove(set: number, tag: number): void {
    const way = this.find(set, tag);
    if (way !== NONE) this.#bytes[set * SET_INDEX_BYTES + way] = 0;
  }
}
