import { NONE } from "../pool/index-list.ts";
import { type ObjectKey, setOf, tagOf } from "./record.ts";

export const LOG_WAYS = 16;
/** For each way 16 bits of tag and rank; then for each, 32 bits of place. */
export const LOG_SET_BYTES = LOG_WAYS * 6;
const RANK_BITS = 4;
const RANK_MASK = LOG_WAYS - 1;
const TAG_MAX = 2 ** (16 - RANK_BITS) - 1;

/**
 * Where in the log each bucket is, in 48 bits and with no key. An entry is named by its set times the ways,
 * plus its way. A set has no tag twice, so a hit takes one read, and forgetting a tag leaves no older copy.
 */
export class LogIndex {
  readonly #setCount: number;
  readonly #marks: Uint16Array;
  readonly #places: Uint32Array;
  /** A set spans two of the CPU's cache lines. Copying its last word here fetches both at once. */
  readonly #prefetched = new Uint16Array(1);

  constructor({ buffer, byteOffset, length }: Buffer) {
    this.#setCount = Math.floor(length / LOG_SET_BYTES);
    this.#marks = new Uint16Array(buffer, byteOffset, length / 2);
    this.#places = new Uint32Array(buffer, byteOffset, length / 4);
  }

  #markAt(entry: number): number {
    return entry * 3 - (entry % LOG_WAYS) * 2;
  }

  #placeAt(entry: number): number {
    const way = entry % LOG_WAYS;
    return ((entry - way) * 3) / 2 + LOG_WAYS / 2 + way;
  }

  find(key: ObjectKey, bucket: number): number {
    const first = setOf(key, bucket, this.#setCount) * LOG_WAYS;
    this.#prefetched[0] = this.#marks[(first + LOG_WAYS) * 3 - 1]!;
    const tag = tagOf(key, bucket, TAG_MAX);
    for (let way = 0; way < LOG_WAYS; way++)
      if (this.#marks[first * 3 + way]! >> RANK_BITS === tag) return first + way;
    return NONE;
  }

  placeOf(entry: number): number {
    return this.#places[this.#placeAt(entry)]!;
  }

  move(entry: number, place: number): void {
    this.#places[this.#placeAt(entry)] = place;
  }

  /** 0 for the one used last. It is stored XOR its way, so that a set of zeros has every rank once. */
  rankOf(entry: number): number {
    return (this.#marks[this.#markAt(entry)]! & RANK_MASK) ^ (entry % LOG_WAYS);
  }

  touch(entry: number): void {
    const marks = this.#marks;
    const touched = entry % LOG_WAYS;
    const at = (entry - touched) * 3;
    const formerRank = this.rankOf(entry);
    for (let way = 0; way < LOG_WAYS; way++) {
      const mark = marks[at + way]!;
      const rank = (mark & RANK_MASK) ^ way;
      if (rank <= formerRank)
        marks[at + way] = (mark & ~RANK_MASK) | ((way === touched ? 0 : rank + 1) ^ way);
    }
  }

  #setTag(entry: number, tag: number): void {
    const at = this.#markAt(entry);
    this.#marks[at] = (tag << RANK_BITS) | (this.#marks[at]! & RANK_MASK);
  }

  clear(entry: number): void {
    this.#setTag(entry, 0);
  }

  /** Takes the way with its tag, or else an empty one, or else the one used longest ago. */
  add(key: ObjectKey, bucket: number, place: number): void {
    let entry = this.find(key, bucket);
    const first = setOf(key, bucket, this.#setCount) * LOG_WAYS;
    for (let way = 0; way < LOG_WAYS && entry === NONE; way++)
      if (this.#marks[first * 3 + way]! >> RANK_BITS === 0) entry = first + way;
    for (let way = 0; entry === NONE; way++) if (this.rankOf(first + way) === RANK_MASK) entry = first + way;
    this.#setTag(entry, tagOf(key, bucket, TAG_MAX));
    this.move(entry, place);
    this.touch(entry);
  }
}
