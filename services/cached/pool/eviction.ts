import { type IndexList, NONE } from "./index-list.ts";

export const EVICTION_POLICIES = ["s3fifo", "lru"] as const;
export type EvictionPolicy = (typeof EVICTION_POLICIES)[number];

/** How a clean bucket came to be in its slot. The first read of one that was read ahead is no sign of reuse. */
export const Arrival = { Ahead: -1, Wanted: 0, Reused: 1 } as const;

/** Orders the clean slots. A slot keeps its count of uses while it is dirty, and so out of the order. */
export interface Eviction {
  /** `hash` stands for the bucket, whichever slot it is in. */
  add(slot: number, hash: number): void;
  touch(slot: number): void;
  remove(slot: number): void;
  /** The slot to evict, which the caller removes. Never `spared`. */
  victim(spared: number, hashOf: (slot: number) => number): number;
}

/** How often each slot's bucket has been used again, up to a few times. */
export type Uses = Int8Array;
const USES_MAX = 3;

function countUse(uses: Uses, slot: number): void {
  if (uses[slot]! < USES_MAX) uses[slot]!++;
}

class Lru implements Eviction {
  readonly #order: IndexList;
  readonly #uses: Uses;

  constructor(order: IndexList, uses: Uses) {
    this.#order = order;
    this.#uses = uses;
  }

  add(slot: number): void {
    this.#order.pushLast(slot);
  }

  touch(slot: number): void {
    countUse(this.#uses, slot);
    this.#order.pushLast(slot);
  }

  remove(slot: number): void {
    this.#order.remove(slot);
  }

  victim(spared: number): number {
    if (this.#order.first === spared) this.#order.pushLast(spared);
    return this.#order.first;
  }
}

const PROBATION_SHARE = 0.1;
/** So that one eviction never walks a whole cache of hot buckets. */
const SECOND_CHANCES_MAX = 256;

/**
 * S3-FIFO. A new bucket waits in a short queue, and joins the long one only if it is used again, or comes
 * back soon after it has left. So a scan passes through a tenth of the cache.
 */
class S3Fifo implements Eviction {
  readonly #probation: IndexList;
  readonly #main: IndexList;
  readonly #uses: Uses;
  readonly #isOnProbation: Uint8Array;
  /** Tags of buckets that have left probation unused. Each stays until another hashes to its place. */
  readonly #ghosts: Uint16Array;
  #probationCount = 0;
  #count = 0;

  constructor(probation: IndexList, main: IndexList, uses: Uses) {
    this.#probation = probation;
    this.#main = main;
    this.#uses = uses;
    this.#isOnProbation = new Uint8Array(uses.length);
    this.#ghosts = new Uint16Array(uses.length);
  }

  #tagOf(hash: number): number {
    return (Math.imul(hash, 0x9e3779b1) >>> 16) | 1;
  }

  add(slot: number, hash: number): void {
    this.#count++;
    const place = hash % this.#ghosts.length;
    const isBack = this.#ghosts[place] === this.#tagOf(hash);
    if (isBack) this.#ghosts[place] = 0;
    if (isBack || this.#uses[slot]! > 0) return this.#main.pushLast(slot);
    this.#probation.pushLast(slot);
    this.#isOnProbation[slot] = 1;
    this.#probationCount++;
  }

  touch(slot: number): void {
    countUse(this.#uses, slot);
  }

  #leaveProbation(slot: number): void {
    this.#probationCount -= this.#isOnProbation[slot]!;
    this.#isOnProbation[slot] = 0;
  }

  remove(slot: number): void {
    this.#count--;
    this.#leaveProbation(slot);
    this.#main.remove(slot);
  }

  victim(spared: number, hashOf: (slot: number) => number): number {
    for (let chances = SECOND_CHANCES_MAX; ; chances--) {
      const isMainOfUse = this.#count - this.#probationCount > 1;
      const isProbationsTurn = !isMainOfUse || this.#probationCount > this.#count * PROBATION_SHARE;
      const slot =
        isProbationsTurn && this.#probation.first !== NONE ? this.#probation.first : this.#main.first;
      if (slot !== spared && (this.#uses[slot]! <= 0 || chances <= 0)) {
        const hash = this.#isOnProbation[slot] ? hashOf(slot) : undefined;
        if (hash !== undefined) this.#ghosts[hash % this.#ghosts.length] = this.#tagOf(hash);
        // It has earned its place here, and with that one on the flash.
        else this.#uses[slot] = Arrival.Reused;
        return slot;
      }
      this.#uses[slot] = this.#isOnProbation[slot] ? 0 : Math.max(0, this.#uses[slot]! - 1);
      this.#leaveProbation(slot);
      this.#main.pushLast(slot);
    }
  }
}

/** `queues` share their links, as a slot is in one at most. */
export function evictionOf(
  policy: EvictionPolicy,
  queues: readonly [IndexList, IndexList],
  uses: Uses,
): Eviction {
  return policy === "lru" ? new Lru(queues[0], uses) : new S3Fifo(...queues, uses);
}
