import type { ChunkSources } from "./object-store.ts";

/** Where a page of a map is: part of the blob that the `pack`-th write of an `epoch` made. */
export interface PageRef {
  readonly epoch: number;
  readonly pack: number;
  readonly offset: number;
  readonly length: number;
}

export const OBJECTS_PER_LEAF = 128;

/** The sources of `OBJECTS_PER_LEAF` consecutive objects; `undefined` for one that is all zeros. */
export type MapLeaf = readonly (ChunkSources | undefined)[];

interface EntryFields {
  /** Never reused; it survives a rename. */
  readonly id: number;
  /** Empty for the working copy of an import or export, which nobody else sees. */
  readonly name: string;
  readonly sizeBytes: number;
  readonly createdAt: string;
  /** The id of a snapshot's volume, or of the snapshot that a volume was cloned from. */
  readonly origin?: number | undefined;
  /** The root of its map; none for all zeros. */
  readonly map?: PageRef | undefined;
}

export interface SnapshotEntry extends EntryFields {
  readonly kind: "snapshot";
}

/** Recorded before a cache answers a write that is not durable, and until it has drained. */
export interface UnflushedNote {
  readonly location: string;
  readonly bootId: string;
  /** Every writer ran on the cache's own machine. */
  readonly local: boolean;
}

export interface CacheRecord {
  readonly pool: string;
  /** The epoch since which every write has gone through this pool. */
  readonly since: number;
  readonly unflushed?: UnflushedNote | undefined;
}

export interface VolumeEntry extends EntryFields {
  readonly kind: "volume";
  /** The live generation, which lies over `map`. */
  readonly generation: number;
  readonly lease?: { readonly holder: string; readonly epoch: number } | undefined;
  readonly cache?: CacheRecord | undefined;
  /** Why answered writes may be gone. */
  readonly lost?: string | undefined;
}

export type Entry = SnapshotEntry | VolumeEntry;

export interface Claim {
  readonly holder: string;
  readonly bootId: string;
  /** The id of the pool that the writes will go through, if any. */
  readonly pool?: string | undefined;
}

export interface Lease {
  readonly id: number;
  readonly epoch: number;
}

export interface SealRequest {
  /** Keeps the sealed state as a snapshot of this name; a hidden one if it is empty. */
  readonly snapshot?: string;
  /** Drops what lies past this size. */
  readonly shrinkToBytes?: number;
}

export interface Sealed {
  readonly volume: VolumeEntry;
  readonly snapshot?: SnapshotEntry | undefined;
}

/** What vlmcd needs of mapperd. A call with a lease that is no longer the volume's is `fenced`. */
export interface Mapper {
  entries(): Promise<Entry[]>;
  /** By name, or by id. Fails with `not-found`. */
  lookup(key: string | number): Promise<Entry>;
  mapLeaf(root: PageRef, leafIndex: number): Promise<MapLeaf>;

  /** Leases a volume under a new epoch, with which the holder then fences it. Fails with `busy` or `lost`. */
  acquire(id: number, claim: Claim): Promise<VolumeEntry>;
  noteUnflushed(lease: Lease, note: UnflushedNote | undefined): Promise<void>;
  /** The holder has flushed everything. */
  release(lease: Lease): Promise<void>;
  /**
   * Folds the live generation into the map and starts the next, in one commit. The holder has flushed
   * it and fenced it with an epoch that has written nothing and sealed nothing.
   */
  seal(lease: Lease, request: SealRequest): Promise<Sealed>;

  /** These three end the lease, and are `busy` if it is another holder's. */
  rollback(id: number, holder: string, snapshotId: number): Promise<void>;
  acceptLoss(id: number, holder: string): Promise<void>;
  remove(id: number, holder: string): Promise<void>;
}
