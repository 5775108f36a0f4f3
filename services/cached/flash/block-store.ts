import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import { type BucketData, HEADER_BYTES, type ObjectKey, RECORD_BYTES } from "./record.ts";

export const FLASH_POLICIES = ["log", "setmem", "set"] as const;
export type FlashPolicy = (typeof FLASH_POLICIES)[number];

/** Consecutive buckets of one object that a reader wants. */
export class Wanted {
  readonly key: ObjectKey;
  readonly first: number;
  readonly end: number;
  readonly #target: Buffer;
  readonly #found: boolean[] = [];

  constructor(key: ObjectKey, first: number, target: Buffer) {
    this.key = key;
    this.first = first;
    this.end = first + target.length / BUCKET_BYTES;
    this.#target = target;
  }

  /** From a record that has been checked. */
  deliver(bucket: number, bytes: Buffer, at: number): void {
    bytes.copy(this.#target, (bucket - this.first) * BUCKET_BYTES, at + HEADER_BYTES, at + RECORD_BYTES);
    this.#found[bucket - this.first] = true;
  }

  has(bucket: number): boolean {
    return this.#found[bucket - this.first] === true;
  }
}

/** One policy's way of keeping buckets on a device. No call throws. */
export interface BlockStore {
  /** All that it keeps in RAM for its entries. Zeros are an empty index. */
  readonly index: Buffer;
  /** A checkpoint may copy the index in pieces while it changes, but only whole sets of this size. */
  readonly setBytes: number;
  readonly entryCount: number;
  /** The rest of its state. */
  cursor: number;

  /** Delivers what it has, and adds to `waits` whatever takes a read. */
  read(wanted: Wanted, waits: Promise<unknown>[]): void;
  /** Copies the bucket at once. False if it has it already, or no room for it just now. */
  put(key: ObjectKey, bucket: number, data: BucketData): boolean;
  /** No later read finds these buckets, unless the store reports that it has lost track of their line. */
  forget(key: ObjectKey, first: number, end: number): void;
  /** Resolves once the device has been handed all changes so far. */
  finishWrites(): Promise<void>;
}
