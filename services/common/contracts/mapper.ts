import type { Difference } from "./block-device.ts";
import type { PoolIdentity } from "./object-cache.ts";
import type { ChunkSources } from "./object-store.ts";
import type { Policy } from "./policy.ts";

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
  /** Empty for the working copy of a transfer, which nobody else sees. */
  readonly name: string;
  readonly sizeBytes: number;
  readonly createdAt: string;
  /** The id of a snapshot's volume, or of the snapshot that a volume was cloned from. */
  readonly origin?: number | undefined;
  /** The id of the first volume that it descends from. Relatives share data, and so should share a cache. */
  readonly family: number;
  /** For a working copy, the mapperd that created it and is to remove it. The key is the stored one. */
  readonly keeper?: string | undefined;
  /** A working copy that is being cleared away. Its creator, should that be alive, can no longer finish it. */
  readonly isLeftover?: boolean | undefined;
  /** What its maker wants remembered. */
  readonly note?: string | undefined;
  /** The root of its map; none for all zeros. */
  readonly map?: PageRef | undefined;
}

export interface SnapshotEntry extends EntryFields {
  readonly kind: "snapshot";
  /** For one that was received, the mark that it has on every store. */
  readonly identity?: string | undefined;
  /** The key of the map that it had before it was hashed, which others may still have. */
  readonly formerMap?: string | undefined;
  /** For a working copy that writes objects and map pages: its generations besides the one of its own id. */
  readonly writes?: readonly number[] | undefined;
  /** For one that also stamps hashes with its id. */
  readonly stamps?: true | undefined;
}

/** A pool, and the epoch since which it has had every write to the volume. */
export interface Placement extends PoolIdentity {
  readonly since: number;
}

/** Recorded before a cache answers a write that is not durable, and until it has drained. */
export interface UnflushedNote {
  /** Set if every writer ran beside this holder in this boot, so that none outlives its reboot. */
  readonly local?: { readonly holder: string; readonly bootId: string } | undefined;
}

/** Stands for the epoch that a commit issues. */
export const NEW_EPOCH = -1;

/** Who may write a volume, and where its dirty data is. */
export interface Ownership {
  readonly lease?: { readonly holder: string; readonly epoch: number } | undefined;
  /** The epoch of the last lease, also once that has been given up. */
  readonly lastEpoch?: number | undefined;
  /**
   * A random mark. It changes whenever other clients get the volume, which shuts the former ones out for good. An
   * operator's work takes the lease but not the tenure, so clients that were only cut off carry on.
   */
  readonly tenure?: number | undefined;
  /** The node whose clients have the tenure even while they are not connected. */
  readonly reservedBy?: string | undefined;
  /** Two holders that share the tenure, and pass the lease to whichever has I/O. */
  readonly handover?: { readonly from: string; readonly to: string } | undefined;
  readonly primary?: Placement | undefined;
  /** Named only while it has all of the primary's dirty data. */
  readonly mirror?: Placement | undefined;
  readonly unflushed?: UnflushedNote | undefined;
  /** Why answered writes may be gone. */
  readonly lost?: string | undefined;
}

export interface VolumeEntry extends EntryFields {
  readonly kind: "volume";
  /** The live generation, which lies over `map`. */
  readonly generation: number;
  readonly policy: Policy;
  readonly ownership: Ownership;
  /** Counts the changes to `ownership`, `generation` and `map`. */
  readonly revision: number;
}

export type Entry = SnapshotEntry | VolumeEntry;

/** A volume as its caller last saw it. */
export type Seen = Pick<VolumeEntry, "id" | "revision">;

export interface CatalogExcerpt {
  readonly entries: Entry[];
  /** Cache nodes that are to be kept empty. */
  readonly drainedNodes: string[];
}

export interface SealRequest {
  /** Keeps the sealed state as a snapshot of this name. */
  readonly snapshot?: string | undefined;
  /** Keeps it as a working copy of this process. */
  readonly keeper?: string | undefined;
  /** Drops what lies past this size, a whole number of chunks. */
  readonly shrinkToBytes?: number | undefined;
}

export interface Sealed {
  readonly volume: VolumeEntry;
  readonly snapshot?: SnapshotEntry | undefined;
}

/** `refused`: it has clients. `silent`: it has not answered for a while. */
export type YieldAnswer = "yielded" | "refused" | "silent";

/**
 * What vlmcd needs of mapperd. Every change names the revision that it was decided on, and is `fenced`
 * if that is no longer the volume's. So a call that is repeated or arrives late changes nothing.
 */
export interface Mapper {
  /** The entries with these ids that exist; without ids, all. */
  readEntries(ids?: readonly number[]): Promise<CatalogExcerpt>;
  /** Fails with `not-found`. */
  lookup(name: string): Promise<Entry>;
  mapLeaf(root: PageRef, leafIndex: number): Promise<MapLeaf>;
  /** Where two snapshots differ, from `offset` on: at least one run, at most `length` bytes in all, and not many more than `countMax` runs. */
  differences(
    fromId: number,
    toId: number,
    offset: number,
    length: number,
    countMax: number,
  ): Promise<Difference[]>;

  /** Asks another holder to stop using a volume, so that its lease can be taken. One with clients does so only for its partner in a handover. */
  askToYield(holder: string, id: number, toPartner: boolean): Promise<YieldAnswer>;
  /** `NEW_EPOCH` may stand for the lease's epoch and the start of a placement. */
  own(volume: Seen, ownership: Ownership): Promise<VolumeEntry>;
  /** Fences the live generation, which the holder has flushed, folds it into the map, and starts the next. */
  seal(volume: Seen, request: SealRequest): Promise<Sealed>;
  rollback(volume: Seen, snapshotId: number): Promise<void>;
  /** A snapshot's revision is 0. */
  remove(entry: Seen): Promise<void>;
}
