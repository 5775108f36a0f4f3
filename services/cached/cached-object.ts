import pLimit from "p-limit";
import type { ArchipelagoError } from "../common/contracts/errors.ts";
import type { ChunkSources, Extent } from "../common/contracts/object-store.ts";
import type { MirrorStream } from "./mirror/mirror-stream.ts";

/** A run of buckets on its way from the store. */
export interface Load {
  readonly first: number;
  readonly end: number;
  /** Set for the buckets that changed meanwhile, which must be neither kept nor given to later readers. */
  readonly outdated: Uint8Array;
  /** Other readers' share of it, as extents of the object. */
  readonly sharers: Extent[];
  readonly done: Promise<void>;
}

/** What an object needs of the quota that it counts against. */
export interface QuotaAccount {
  usedBuckets: number;
  remove(object: CachedObject): void;
  enforce(): void;
}

/** For each generation, so that one volume's long flush does not stand in front of another's. */
const WRITE_BACKS_MAX = 8;

/** What the cache knows of one generation. */
export class CachedGeneration {
  readonly id: number;
  readonly objects = new Map<number, CachedObject>();
  /** Those with buckets that the store does not have yet. */
  readonly dirtyObjects = new Set<CachedObject>();
  dirtyBuckets = 0;
  /** The newest epoch that it has been used under. */
  epoch = 0;
  /** What it does for that epoch. It has `none` after a restart, and once the store has refused it. */
  role: "owner" | "mirror" | "none" = "none";

  // What its owner has asked for.
  volume: number | undefined;
  writeThrough = false;
  dirtyBucketsMax = Infinity;
  mirror: MirrorStream | undefined;

  writesSinceFlush = 0;
  /** How many flushes in a row have each followed a single write. */
  flushStreak = 0;

  readonly limitWriteBacks = pLimit(WRITE_BACKS_MAX);

  constructor(id: number) {
    this.id = id;
  }

  isOwnedBy(epoch: number): boolean {
    return this.epoch === epoch && this.role === "owner";
  }
}

/** An object with buckets in the pool. There is a fixed limit on how many of these exist. */
export class CachedObject {
  readonly id: number;
  readonly generation: CachedGeneration;
  readonly index: number;
  /** The last epoch that its buckets were good under; `FROZEN` if its buckets are good for ever. */
  epoch: number;
  base: ChunkSources | undefined;
  /** The quota of the volume that brought it in, if that has one. */
  quota: QuotaAccount | undefined;

  bucketCount = 0;
  /** Dirty or being written. */
  dirtyBuckets = 0;
  /** No bucket before this one is dirty. */
  firstDirty = 0;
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
  /** Counts its changes, and its changes of owner. */
  version = 0;
  /** The write-back in flight, which covers that version. */
  writing: { readonly version: number; readonly done: Promise<void> } | undefined;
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
