import { ArchipelagoError } from "./errors.ts";

/** What a live object says about each of its chunks. A chunk never becomes `Inherited` again. */
export const ChunkState = { Inherited: 0, Owned: 1, Zero: 2 } as const;

/** For each chunk of an object, the generation whose object of the same index holds it, or a content object (see `objectOf`); 0 for zeros. */
export type ChunkSources = readonly number[];

/** The epoch with which anyone may read a generation that no longer changes. */
export const FROZEN = 0;

export interface ObjectId {
  readonly generation: number;
  readonly index: number;
}

export interface Owner {
  readonly generation: number;
  readonly epoch: number;
}

export function notOwner({ generation, epoch }: Owner): ArchipelagoError {
  return new ArchipelagoError("fenced", `epoch ${epoch} does not own generation ${generation}`);
}

export interface FenceOptions {
  /**
   * Orders the owners within one epoch. Whoever does not know how a call ended fences with the next
   * attempt before calling again, so that the first call cannot land late.
   */
  readonly attempt?: number | undefined;
  /** On whose behalf, for routing and accounting. */
  readonly volume?: number | undefined;
}

/** Its epoch is the owner's, or `FROZEN`. */
export interface ObjectRef extends ObjectId, Owner, FenceOptions {
  /** Where a live object's inherited chunks are; without it they are zero. The bytes that it stands for never change. */
  readonly base?: ChunkSources | undefined;
}

export interface Extent {
  readonly offset: number;
  readonly data: Buffer;
}

export interface ZeroRange {
  readonly offset: number;
  readonly length: number;
}

export type Change = Extent | ZeroRange;

export function dataBytesOf(changes: readonly Change[] = []): number {
  return changes.reduce((sum, change) => sum + ("data" in change ? change.data.length : 0), 0);
}

/**
 * The data path. Blockers and the cache both implement it, so either can sit under a volume.
 *
 * Every call is idempotent. The extents of one call lie inside the object, are not empty, and add up
 * to at most one object; their buffers belong to the store until the call settles. A call under any
 * epoch but the one last passed to `fence` fails with `fenced`. One attempt uses one blocker.
 */
export interface ObjectStore {
  /**
   * Makes `epoch` the only one that may use a live generation, which it creates if need be. Once it
   * returns, nothing that an older epoch still has under way changes what the new one reads.
   */
  fence(generation: number, epoch: number, options?: FenceOptions): Promise<void>;
  /** Fills the extents. A frozen read of a chunk that the object does not hold is `corrupt`, never zeros. */
  read(object: ObjectRef, extents: readonly Extent[]): Promise<void>;
  /** Applies the changes in order, and copies up from `base` around them. A blocker's answer means durable. */
  write(object: ObjectRef, changes: readonly Change[]): Promise<void>;
  /** Makes the answered writes to a generation, or to one of its objects, durable. */
  flush(owner: Owner, index?: number): Promise<void>;
  /** The `ChunkState` of each chunk of a live object. What a blocker reports is durable. */
  chunkStates(object: ObjectRef): Promise<Uint8Array>;
  /** The indexes of at least every object that was written in a generation, in any order. */
  listObjects(generation: number): Promise<number[]>;
}
