import pLimit from "p-limit";
import type { Medium } from "./medium.ts";
import { type BucketData, encodeRecord, type ObjectKey } from "./record.ts";
import { SET_WAYS } from "./set-index.ts";

/** A record in whole 512-byte sectors. A set is then whole 4 KiB ones. */
export const WAY_BYTES = 4608;
export const SET_BYTES = SET_WAYS * WAY_BYTES;

const CHANGES_AT_ONCE = 8;
/** With more waiting, buckets are dropped. */
const PUTS_MAX = 2048;

export function wayWith(key: ObjectKey, bucket: number, data: BucketData): Buffer {
  const way = Buffer.alloc(WAY_BYTES);
  encodeRecord(way, 0, key, bucket, data);
  return way;
}

/** A device divided into sets, each changed in place by one call at a time. */
export class Sets {
  readonly count: number;
  waitingCount = 0;
  readonly #medium: Medium;
  readonly #offset: number;
  readonly #lastChanges = new Map<number, Promise<void>>();
  readonly #limit = pLimit(CHANGES_AT_ONCE);

  constructor(medium: Medium, offset: number, sizeBytes: number) {
    this.#medium = medium;
    this.#offset = offset;
    this.count = Math.floor(sizeBytes / SET_BYTES);
  }

  get hasRoom(): boolean {
    return this.waitingCount < PUTS_MAX;
  }

  offsetOf(set: number, way = 0): number {
    return this.#offset + set * SET_BYTES + way * WAY_BYTES;
  }

  write(set: number, way: number, bytes: Buffer): Promise<boolean> {
    return this.#medium.write(bytes, this.offsetOf(set, way));
  }

  change(set: number, work: () => Promise<void>): void {
    this.waitingCount++;
    const done: Promise<void> = (this.#lastChanges.get(set) ?? Promise.resolve())
      .then(() => this.#limit(work))
      .then(() => {
        this.waitingCount--;
        if (this.#lastChanges.get(set) === done) this.#lastChanges.delete(set);
      });
    this.#lastChanges.set(set, done);
  }

  isChanging(set: number): boolean {
    return this.#lastChanges.has(set);
  }

  async finishWrites(): Promise<void> {
    await Promise.all(this.#lastChanges.values());
  }
}
