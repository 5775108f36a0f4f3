import { Signal } from "../../common/platform/signal.ts";
import type { CachedObject } from "../cached-object.ts";
import type { BucketTable } from "../pool/bucket-table.ts";

/** Shares of the pool. The rest always stays evictable, so that reads go on. */
const SOFT_RATIO = 0.75;
const HARD_RATIO = 0.9;
/** A volume with less dirty than this share is not who filled the pool, and may go on up to the next. */
const LIGHT_RATIO = 1 / 128;
const LIGHT_HARD_RATIO = 0.95;
/** Second copies stop below the hard limit, since this cache cannot write them back to make room. */
const MIRROR_RATIO = 0.8;
const CROWDED_RATIO = 0.6;
const STEP_MS = 10;
/** Each step opens this share of what is left below the hard limit. */
const STEP_RATIO = 1 / 64;

/**
 * Slows writers smoothly. They may dirty the pool up to a ceiling, which starts at the soft limit and
 * creeps towards the hard one while they wait. So they get all that write-back frees, plus an extra
 * that fades as the pool fills.
 */
export class DirtyThrottle {
  readonly #table: BucketTable;
  readonly #softSlots: number;
  readonly #hardSlots: number;
  readonly #objectsMax: number;
  readonly #room = new Signal();
  #ceilingSlots: number;
  #isStepDue = false;

  constructor(table: BucketTable) {
    this.#table = table;
    this.#softSlots = Math.floor(table.pool.slotCount * SOFT_RATIO);
    this.#hardSlots = Math.floor(table.pool.slotCount * HARD_RATIO);
    this.#objectsMax = Math.floor(table.pool.header.objectCount * HARD_RATIO);
    this.#ceilingSlots = this.#softSlots;
  }

  /** Whether an owner may pin one more slot for this object. */
  admits({ generation, dirtyBuckets }: CachedObject): boolean {
    const { pinnedSlots, dirtyObjectCount, pool } = this.#table;
    if (generation.dirtyBuckets >= generation.dirtyBucketsMax) return false;
    if (pinnedSlots < this.#ceilingSlots && (dirtyBuckets > 0 || dirtyObjectCount < this.#objectsMax))
      return true;
    return (
      generation.dirtyBuckets < pool.slotCount * LIGHT_RATIO &&
      generation.dirtyObjects.size < pool.header.objectCount * LIGHT_RATIO &&
      this.#isBelow(LIGHT_HARD_RATIO)
    );
  }

  admitsSecondCopy(): boolean {
    return this.#isBelow(MIRROR_RATIO);
  }

  /** Whether those who keep second copies here should write back. */
  get isCrowded(): boolean {
    return !this.#isBelow(CROWDED_RATIO);
  }

  #isBelow(ratio: number): boolean {
    const { pinnedSlots, dirtyObjectCount, pool } = this.#table;
    return (
      pinnedSlots + 1 <= pool.slotCount * ratio && dirtyObjectCount + 1 <= pool.header.objectCount * ratio
    );
  }

  /** Stops pacing, for when write-back frees nothing. False if there was nothing left to give. */
  openFully(): boolean {
    const changed = this.#ceilingSlots < this.#hardSlots;
    this.#ceilingSlots = this.#hardSlots;
    return changed;
  }

  /** Resolves when there may be room. */
  wait(): Promise<void> {
    if (!this.#isStepDue) setTimeout(() => this.#step(), STEP_MS);
    this.#isStepDue = true;
    return this.#room.wait();
  }

  #step(): void {
    this.#isStepDue = false;
    if (this.#room.hasWaiters)
      this.#ceilingSlots += Math.ceil((this.#hardSlots - this.#ceilingSlots) * STEP_RATIO);
    this.#room.notify();
  }

  noteProgress(): void {
    if (!this.#room.hasWaiters && this.#table.pinnedSlots < this.#softSlots)
      this.#ceilingSlots = this.#softSlots;
    this.#room.notify();
  }
}
