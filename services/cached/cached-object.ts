import type { ArchipelagoError } from "../common/errors.ts";
import type { ChunkSources } from "../common/object-store.ts";
import type { Load } from "./loader.ts";

/** What the cache knows of one generation. */
export class CachedGeneration {
  readonly id: number;
  readonly objects = new Map<number, CachedObject>();
  /** Those with buckets that the store does not have yet. */
  readonly dirtyObjects = new Set<CachedObject>();
  dirtyBuckets = 0;
  /** Its owner's epoch; 0 while it has none, as after a restart or once the store has refused it. */
  epoch = 0;

  constructor(id: number) {
    this.id = id;
  }
}

/** An object with buckets in the pool. There is a fixed limit on how many of these exist. */
export class CachedObject {
  readonly id: number;
  readonly generation: CachedGeneration;
  readonly index: number;
  /** The epoch under which its first bucket came in; `FROZEN` if its buckets are good for ever. */
  epoch: number;
  base: ChunkSources | undefined;

  bucketCount = 0;
  /** Dirty or being written. */
  dirtyBuckets = 0;
  dirtySinceMs = 0;
  /** Calls under way that keep it from being evicted. */
  users = 0;
  /** It has been dropped, and lingers only for its users. */
  dropped = false;

  readonly loads: Load[] = [];
  /** Settles, without rejecting, once the store has answered its last mutation. */
  mutations: Promise<unknown> | undefined;
  /** A write-back that has not collected its buckets yet. */
  nextWriteBack: Promise<void> | undefined;
  /** Zeroing calls under way, during which what the store says may not last. */
  zeroings = 0;
  /** Why its last write-back failed. */
  failure: ArchipelagoError | undefined;

  constructor(id: number, generation: CachedGeneration, index: number, epoch: number) {
    this.id = id;
    this.generation = generation;
    this.index = index;
    this.epoch = epoch;
  }
}
