import { maskOf } from "./geometry.ts";
import { ChunkState, type ObjectId, type ObjectStore } from "./object-store.ts";

export interface StoredRecord {
  /** Counts the swaps; 0 for a record that does not exist. */
  readonly version: number;
  /** Left out when there is none, or when the caller knows this version. */
  readonly data?: Uint8Array;
}

/** Small mutable records and immutable blobs. Names are made by the product, never from user text. */
export interface MetadataStore {
  readRecord(name: string, knownVersion: number): Promise<StoredRecord>;
  /** Stores version `expectedVersion + 1`, or returns false if another did. Works on a full store. */
  swapRecord(name: string, expectedVersion: number, data: Uint8Array): Promise<boolean>;
  writeBlob(name: string, data: Uint8Array): Promise<void>;
  /** Reads to the end if `length` is left out. A missing or short blob is `corrupt`. */
  readBlob(name: string, offset: number, length?: number): Promise<Uint8Array>;
  listBlobs(): Promise<string[]>;
  /** Returns the bytes freed. */
  removeBlob(name: string): Promise<number>;
}

export interface ObjectStatus {
  readonly states: Uint8Array;
  readonly dataBytes: number;
}

export function ownedMask(status: ObjectStatus | undefined): bigint {
  return maskOf((chunk) => status?.states[chunk] === ChunkState.Owned);
}

export interface Space {
  readonly totalBytes: number;
  readonly freeBytes: number;
}

/** What garbage collection, `df` and `fsck` need. None of it takes an epoch or disturbs an owner. */
export interface SweepableStore {
  listGenerations(): Promise<number[]>;
  /** For a live object, reports only states that are durable, and nothing while it is being changed elsewhere. */
  statObject(object: ObjectId, live: boolean): Promise<ObjectStatus | undefined>;
  /** Frees the chunks of a frozen object whose bits in `keep` are clear. Returns the bytes freed. */
  prune(object: ObjectId, keep: bigint): Promise<number>;
  /** Removes a generation with its objects, and fences whoever still writes it. Returns the bytes freed. */
  removeGeneration(generation: number): Promise<number>;
  space(): Promise<Space>;
}

/** All that a blocker does. */
export interface Store extends ObjectStore, MetadataStore, SweepableStore {}

/** What a cache must know of the store's catalog, to tell its own data from that of another or a restored store. */
export interface StoreIdentity {
  readonly storeId: string;
  /** No generation or epoch that the store has issued is as high as `nextId`. */
  cut(): Promise<{ readonly nextId: number }>;
}
