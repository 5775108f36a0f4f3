import type { Change } from "./object-store.ts";
import type { Policy } from "./policy.ts";

export interface EntryInfo {
  readonly name: string;
  readonly kind: "volume" | "snapshot";
  readonly sizeBytes: number;
  /** ISO 8601, UTC. */
  readonly createdAt: string;
  /** The volume that a snapshot was taken of, or the snapshot that a volume started from; else "". */
  readonly origin: string;
  /** How many connections have it open. */
  readonly clients: number;
  /** Answered writes that are not in the store yet. */
  readonly dirtyBytes: number;
  /** `lost`: I/O fails until the loss is accepted. `failing`: the store refuses its dirty data, or its I/O waits for a cache. */
  readonly state: "ok" | "lost" | "failing";
  /** Why the state is not `ok`, and what to do about it; else "". */
  readonly problem: string;
  /** The vlmcd that has a volume's lease; else "". */
  readonly holder: string;
  /** What has been set with `configure`. */
  readonly policy: Policy;
  /** The node that has reserved a volume; else "". */
  readonly reservedBy: string;
  /** What a volume's maker wanted remembered; else "". */
  readonly note: string;
}

/** What a volume has from its first moment. */
export interface VolumeOptions {
  readonly policy?: Policy | undefined;
  readonly note?: string | undefined;
}

export interface Reservation {
  /** The only NBD export name that opens the volume, until the reservation ends. */
  readonly exportName: string;
  /** The volume is known to hold no data at all. */
  readonly blank: boolean;
}

/** One vlmcd's use of a volume or snapshot. */
export interface Mapping {
  readonly name: string;
  readonly kind: "volume" | "snapshot";
  readonly vlmcd: string;
  /**
   * `owner` has the lease. `standby` has clients but not the lease, as in a handover. `superseded` has
   * lost the volume to other clients. `silent` has the lease but does not answer. `reader` serves a snapshot.
   */
  readonly role: "owner" | "standby" | "superseded" | "silent" | "reader";
  readonly clients: number;
  /** As it works now, which is write-through where write-back lacks its mirror. */
  readonly cacheMode: "writeback" | "writethrough" | "off";
  /** Node names; else "". */
  readonly cacheNode: string;
  readonly mirrorNode: string;
  /** `missing`: one is wanted and there is none. `off`: none is wanted. */
  readonly mirror: "ok" | "filling" | "missing" | "off";
  readonly dirtyBytes: number;
  /** The vlmcd that a handover has admitted; else "". */
  readonly handoverTo: string;
}

export interface ServiceStatus {
  readonly name: string;
  readonly role: "serve" | "vlmcd" | "mapperd" | "cached" | "synapse" | "blocker";
  readonly address: string;
  /** `drained` is a cache node that is up and kept empty. */
  readonly state: "up" | "down" | "drained";
  /** A few words on what it holds, or why it is down. */
  readonly detail: string;
}

export interface ChangedRange {
  readonly offset: number;
  readonly length: number;
  /** The range is unallocated in the second snapshot. */
  readonly zero: boolean;
}

export interface EntryUsage {
  readonly name: string;
  readonly kind: "volume" | "snapshot";
  readonly sizeBytes: number;
  /** Stored data that it reads from, shared or not. */
  readonly usedBytes: number;
  /** Stored data that nothing else reads from: what deleting it would free. */
  readonly exclusiveBytes: number;
}

export interface SpaceReport {
  /** Of the filesystem or pool under the store. */
  readonly totalBytes: number;
  readonly freeBytes: number;
  /** Data that some volume, snapshot or file reads from, counted once. */
  readonly usedBytes: number;
  /** What they would take if they shared nothing. Holes do not count. */
  readonly logicalBytes: number;
  /** The gateway's files, and their part of `logicalBytes`. */
  readonly fileCount: number;
  readonly fileBytes: number;
  readonly entries: EntryUsage[];
}

export interface GcReport {
  readonly freedBytes: number;
  readonly removedObjects: number;
}

export interface FsckProblem {
  readonly message: string;
  /** The volumes, snapshots and files (as ACCOUNT/CONTAINER/OBJECT) that it affects. */
  readonly names: string[];
}

export interface FsckReport {
  readonly checkedEntries: number;
  readonly checkedObjects: number;
  /** Content that a deep check has read and compared with its SHA-256. */
  readonly verifiedBytes: number;
  readonly problems: FsckProblem[];
}

export interface DeepCheck {
  readonly bytesPerSecond: number;
}

export interface HashReport {
  /** In hex. It depends on the snapshot's size and bytes, and on nothing else. */
  readonly root: string;
  /** Its data that the store had to add, and that it had as content already. */
  readonly addedBytes: number;
  readonly sharedBytes: number;
}

export interface Published {
  readonly sizeBytes: number;
  readonly md5: string;
}

export interface ImportOptions {
  /** Stores the image as content. Its extents must then come in offset order. */
  readonly dedup?: boolean | undefined;
}

/** A snapshot as it is known on every store that has it, whatever it is renamed to. */
export interface SnapshotMark {
  readonly name: string;
  readonly identity: string;
}

export interface BackupHeader {
  readonly snapshot: SnapshotMark;
  readonly sizeBytes: number;
  /** What the changes apply to; without it, to zeros. */
  readonly base?: SnapshotMark | undefined;
}

export interface Backup extends BackupHeader {
  /** In offset order, with at most 1 MiB of data each. */
  readonly changes: AsyncIterable<Change>;
}

export interface CacheStats {
  readonly mode: "writeback" | "writethrough" | "off";
  readonly sizeBytes: number;
  readonly usedBytes: number;
  readonly dirtyBytes: number;
  readonly objects: number;
  /** Counted in 4 KiB buckets. */
  readonly hits: number;
  readonly misses: number;
  readonly evictions: number;
}

/** Volume data only, not maps or the catalog. */
export interface StoreStats {
  readonly reads: number;
  readonly readBytes: number;
  readonly writes: number;
  readonly writtenBytes: number;
  readonly errors: number;
}

/** Counted since the volume or snapshot was attached. */
export interface AttachmentStats {
  readonly name: string;
  readonly clients: number;
  readonly reads: number;
  readonly readBytes: number;
  readonly writes: number;
  readonly writtenBytes: number;
  readonly flushes: number;
}

export interface Stats {
  readonly uptimeSeconds: number;
  readonly residentBytes: number;
  readonly cache: CacheStats;
  readonly store: StoreStats;
  readonly attached: AttachmentStats[];
}

export interface DataExtent {
  readonly offset: number;
  readonly data: Buffer;
}

export interface ImageExport {
  readonly sizeBytes: number;
  /** In offset order, at most 1 MiB each. What they leave out is zero. */
  readonly extents: AsyncIterable<DataExtent>;
}

/** Told how far long work has come. `total` is 0 while unknown. */
export type Progress = (phase: string, done: number, total: number) => void;

/** What an operator can ask for. Arguments are checked here; failures are `ArchipelagoError`s. */
export interface Admin {
  create(name: string, sizeBytes: number, options?: VolumeOptions): Promise<EntryInfo>;
  /** `sizeBytes` may make the clone larger than the snapshot. */
  clone(snapshot: string, name: string, sizeBytes?: number, options?: VolumeOptions): Promise<EntryInfo>;
  snapshot(volume: string, name: string): Promise<EntryInfo>;
  rollback(volume: string, snapshot: string): Promise<EntryInfo>;
  /** Refuses to make a volume smaller unless `shrink` is set. */
  resize(name: string, sizeBytes: number, shrink: boolean): Promise<EntryInfo>;
  rename(name: string, newName: string): Promise<EntryInfo>;
  remove(name: string): Promise<void>;
  acceptLoss(name: string): Promise<EntryInfo>;
  /** Sorted by name. */
  list(): Promise<EntryInfo[]>;
  info(name: string): Promise<EntryInfo>;
  /**
   * Makes a volume from extents that do not overlap. It appears, durable, only once `extents` has
   * ended; if `extents` throws, nothing is left behind.
   */
  importImage(
    name: string,
    sizeBytes: number,
    extents: AsyncIterable<DataExtent>,
    options?: ImportOptions,
  ): Promise<EntryInfo>;
  /** Shows `consume` a snapshot, or a volume as it is at this instant. */
  exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void>;
  /** The ranges that may differ between two snapshots, merged, in offset order. */
  diff(from: string, to: string): AsyncIterable<ChangedRange>;
  /** Shows `consume` what makes `base` into `snapshot`. */
  send(snapshot: string, base: string | undefined, consume: (backup: Backup) => Promise<void>): Promise<void>;
  /** Makes the snapshot, only once `changes` has ended. If that throws, nothing is left behind. */
  receive(backup: Backup): Promise<EntryInfo>;
  /** Moves a snapshot's data to content objects, which all that hold the same bytes share. */
  hash(snapshot: string, progress?: Progress): Promise<HashReport>;
  /** Makes a volume that starts as the file ACCOUNT/CONTAINER/OBJECT. `sizeBytes` may make it larger. */
  createFromFile(name: string, path: string, sizeBytes?: number): Promise<EntryInfo>;
  /** Makes or replaces such a file, and its container if need be. It reads the snapshot once, for the MD5. */
  publish(snapshot: string, path: string, progress?: Progress): Promise<Published>;
  df(progress?: Progress): Promise<SpaceReport>;
  gc(progress?: Progress): Promise<GcReport>;
  fsck(progress?: Progress, deep?: DeepCheck): Promise<FsckReport>;
  stats(): Promise<Stats>;

  /** Changes a volume's policy, also under I/O: sets what `set` has, and returns `unset` to the default. */
  configure(name: string, set: Policy, unset: readonly (keyof Policy)[]): Promise<EntryInfo>;
  /** Takes a volume from its holder and shuts its clients out, losing nothing that was answered. */
  unlock(name: string): Promise<EntryInfo>;
  /**
   * Keeps a volume for one node, connected or not. It ends that node's former reservation, and that of
   * `replacing`, which the caller knows to be dead. Any other makes it `busy`, and so do clients.
   */
  reserve(name: string, node: string, replacing?: string): Promise<Reservation>;
  /** Does nothing unless `node` has the reservation. `busy` while its clients are connected. */
  unreserve(name: string, node: string): Promise<void>;
  /** Admits a second vlmcd for a live migration, until the holder's clients leave. "" cancels that. */
  handover(name: string, vlmcd: string): Promise<EntryInfo>;
  /** Keeps volumes off a cache node, and returns once it holds none; or lets them back. */
  drain(node: string, drained: boolean, progress?: Progress): Promise<void>;
  /** Sorted by name. */
  mappings(): Promise<Mapping[]>;
  status(): Promise<ServiceStatus[]>;
}
