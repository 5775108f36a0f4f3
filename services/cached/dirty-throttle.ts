import { Signal } from "../common/signal.ts";
import type { BucketTable } from "./bucket-table.ts";

/** Shares of the pool. The rest always stays evictable, so that reads go on. */
const SOFT_RATIO = 0.75;
const HARD_RATIO = 0.9;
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
  #timer: NodeJS.Timeout | undefined;

  constructor(table: BucketTable) {
    this.#table = table;
    this.#softSlots = Math.floor(table.pool.slotCount * SOFT_RATIO);
    this.#hardSlots = Math.floor(table.pool.slotCount * HARD_RATIO);
    this.#objectsMax = Math.floor(table.pool.header.objectCount * HARD_RATIO);
    this.#ceilingSlots = this.#softSlots;
  }

  admitsSlots(count: number): boolean {
    return this.#table.pinnedSlots + count <= this.#ceilingSlots;
  }

  admitsObject(): boolean {
    return this.#table.dirtyObjectCount < this.#objectsMax;
  }

  /** Stops pacing, for when write-back frees nothing. False if there was nothing left to give. */
  openFully(): boolean {
    const changed = this.#ceilingSlots < this.#hardSlots;
    this.#ceilingSlots = this.#hardSlots;
    return changed;
  }

  /** Resolves when there may be room. */
  wait(): Promise<void> {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      if (this.#room.hasWaiters)
        this.#ceilingSlots += Math.ceil((this.#hardSlots - this.#ceilingSlots) * STEP_RATIO);
      this.#room.notify();
    }, STEP_MS);
    return this.#room.wait();
  }

  noteProgress(): void {
    if (!this.#room.hasWaiters && this.#table.pinnedSlots < this.#softSlots)
      this.#ceilingSlots = this.#softSlots;
    this.#room.notify();
  }
}
