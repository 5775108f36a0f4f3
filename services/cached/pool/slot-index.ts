import { BUCKETS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import { NONE } from "./index-list.ts";

/** A hash table from a bucket's key to its slot, chained through the slots themselves. */
export class SlotIndex {
  readonly #heads: Int32Array;
  readonly #mask: number;
  /** For each slot, its key and the next slot of its chain. */
  readonly #entries: Int32Array;

  constructor(slotCount: number) {
    const headCount = 2 ** Math.ceil(Math.log2(slotCount));
    this.#heads = new Int32Array(headCount).fill(NONE);
    this.#mask = headCount - 1;
    this.#entries = new Int32Array(2 * slotCount);
  }

  /** Scatters objects, but keeps an object's buckets side by side for sequential I/O. */
  #headOf(key: number): number {
    const scattered = Math.imul((key / BUCKETS_PER_OBJECT) | 0, 0x9e3779b1);
    return ((scattered ^ (scattered >>> 15)) + key) & this.#mask;
  }

  find(key: number): number {
    let slot = this.#heads[this.#headOf(key)]!;
    while (slot !== NONE && this.#entries[2 * slot] !== key) slot = this.#entries[2 * slot + 1]!;
    return slot;
  }

  keyAt(slot: number): number {
    return this.#entries[2 * slot]!;
  }

  add(key: number, slot: number): void {
    const head = this.#headOf(key);
    this.#entries[2 * slot] = key;
    this.#entries[2 * slot + 1] = this.#heads[head]!;
    this.#heads[head] = slot;
  }

  remove(slot: number): void {
    const head = this.#headOf(this.keyAt(slot));
    const next = this.#entries[2 * slot + 1]!;
    let previous = this.#heads[head]!;
    if (previous === slot) {
      this.#heads[head] = next;
      return;
    }
    while (this.#entries[2 * previous + 1] !== slot) previous = this.#entries[2 * previous + 1]!;
    this.#entries[2 * previous + 1] = next;
  }
}
