import type { FenceOptions, ObjectRef, ObjectStore, Owner } from "./object-store.ts";

export interface MirrorSetup {
  readonly pool: string;
  /** The epoch since which it has followed this cache without a gap. */
  readonly since: number;
}

/** How a cache is to treat one generation, until the next fence. */
export interface CacheSetup extends FenceOptions {
  /** It forgets what it took in before this epoch, when the writes may have gone elsewhere. */
  readonly cachedSince?: number | undefined;
  /** The epoch before this one. A cache that owned the generation then has missed no write. */
  readonly follows?: number | undefined;
  /** Every write is durable before it is answered. */
  readonly writeThrough?: boolean | undefined;
  /** Every write is in this pool too before it is answered. If that fails, writes are `unavailable`. */
  readonly mirror?: MirrorSetup | undefined;
  readonly quotaBytes?: number | undefined;
  readonly dirtyBytesMax?: number | undefined;
}

export interface DirtyStatus {
  readonly generation: number;
  /** The newest epoch that the cache knows of. */
  readonly epoch: number;
  readonly dirtyBytes: number;
  readonly dirtyAgeMs: number;
  /** Why the store refuses the data, if it does. */
  readonly error?: string | undefined;
  readonly mirrorBroken: boolean;
}

/** An object store in RAM, in front of another. */
export interface ObjectCache extends ObjectStore {
  fence(generation: number, epoch: number, setup?: CacheSetup): Promise<void>;

  /** `read` and `write` for when no waiting is needed. They return false otherwise, and never throw. */
  tryRead(object: ObjectRef, offset: number, target: Buffer, start: number, length: number): boolean;
  tryWrite(object: ObjectRef, offset: number, source: Buffer, start: number, length: number): boolean;

  /** Loads a range that is about to be read, if it can spare the effort. */
  readAhead(object: ObjectRef, offset: number, length: number): Promise<void>;

  /** Of every generation that has dirty data or a broken mirror. */
  dirtyStatuses(): Promise<DirtyStatus[]>;
  /** The owner has flushed a generation and the catalog has frozen it: its buckets now serve every reader. */
  freeze(owner: Owner): Promise<void>;
  /** Drops a generation, dirty data included, unless the cache has seen a newer epoch of it. */
  discard(owner: Owner): Promise<void>;
}

/** Some of an object's buckets, one bit each. */
export interface BucketSet {
  readonly index: number;
  readonly bits: Buffer;
}

export interface MirrorReceipt {
  /** False if the mirror had no room for some bucket. It then has no older version of that either. */
  readonly kept: boolean;
  /** The mirror would like the sender to write back. */
  readonly crowded: boolean;
}

/** A cache as the holder of another's second copies. Calls take effect in the order they were made. */
export interface Mirror {
  /** Follows an owner. Of what it has had since the epoch `since` it keeps `dirty`, and nothing else. */
  follow(owner: Owner, since: number, dirty: readonly BucketSet[]): Promise<void>;
  /** Takes whole buckets. */
  put(object: ObjectRef, offset: number, data: Buffer): Promise<MirrorReceipt>;
  /** Drops the object's other buckets, which the store has by now. */
  keepOnly(owner: Owner, dirty: BucketSet): Promise<void>;
}

export interface PoolIdentity {
  /** The machine, or whatever else fails as a whole. */
  readonly node: string;
  /** Random, and different for every pool that starts empty. */
  readonly pool: string;
  /** For messages. */
  readonly location: string;
}

/** One pool, for as long as it can be reached without a break. After one, its calls are `unavailable`. */
export interface CacheShard extends PoolIdentity {
  readonly sizeBytes: number;
  readonly cache: ObjectCache;
}

/** The caches that a vlmcd may use. */
export interface CacheDirectory {
  /** Those that can be reached now. */
  shards(): readonly CacheShard[];
  /** Whether a node should be there but does not answer, so that its pools may yet come back. */
  isSilent(node: string): boolean;
  /** Whether a node's pools are passing to its next process, and will be back warm in a moment. */
  isChangingHands?(node: string): boolean;
}
