import { NONE } from "../pool/index-list.ts";
import type { BlockStore, Wanted } from "./block-store.ts";
import type { Medium } from "./medium.ts";
import { type BucketData, hasKey, isIntact, type ObjectKey, RECORD_BYTES, setOf, tagOf } from "./record.ts";
import { SET_INDEX_BYTES, SET_TAG_MAX, SET_WAYS, SetIndex } from "./set-index.ts";
import { SET_BYTES, Sets, wayWith } from "./sets.ts";

/** Writes each bucket in place in the set that its hash names, and remembers the way. */
export class SetMemStore implements BlockStore {
  readonly index: Buffer;
  readonly setBytes = SET_INDEX_BYTES;
  readonly entryCount: number;
  cursor = 0;
  readonly #medium: Medium;
  readonly #sets: Sets;
  readonly #ways: SetIndex;

  static indexBytesFor(sizeBytes: number): number {
    return Math.floor(sizeBytes / SET_BYTES) * SET_INDEX_BYTES;
  }

  constructor(medium: Medium, offset: number, sizeBytes: number) {
    this.#medium = medium;
    this.#sets = new Sets(medium, offset, sizeBytes);
    this.entryCount = this.#sets.count * SET_WAYS;
    this.index = medium.device.allocate(SetMemStore.indexBytesFor(sizeBytes));
    this.#ways = new SetIndex(this.index);
  }

  read(wanted: Wanted, waits: Promise<unknown>[]): void {
    for (let bucket = wanted.first; bucket < wanted.end; bucket++) {
      const [set, tag] = [
        setOf(wanted.key, bucket, this.#sets.count),
        tagOf(wanted.key, bucket, SET_TAG_MAX),
      ];
      const way = this.#ways.find(set, tag);
      // The tag is there before the record, and the way may hold an older version until then.
      if (way !== NONE && !this.#sets.isChanging(set))
        waits.push(this.#readWay(wanted, bucket, set, tag, way));
    }
  }

  #readWay(wanted: Wanted, bucket: number, set: number, tag: number, way: number): Promise<boolean> {
    const use = (bytes: Buffer, at: number): void => {
      const isWhole = isIntact(bytes, at);
      if (isWhole && hasKey(bytes, at, wanted.key, bucket)) {
        wanted.deliver(bucket, bytes, at);
        this.#ways.touch(set, way);
      } else if (this.#ways.find(set, tag) === way) {
        if (!isWhole) this.#medium.counters.corruptions++;
        this.#ways.remove(set, tag);
      }
    };
    return this.#medium.read(this.#sets.offsetOf(set, way), RECORD_BYTES, use, () =>
      this.#ways.remove(set, tag),
    );
  }

  put(key: ObjectKey, bucket: number, data: BucketData): boolean {
    const [set, tag] = [setOf(key, bucket, this.#sets.count), tagOf(key, bucket, SET_TAG_MAX)];
    if (!this.#sets.hasRoom || this.#ways.find(set, tag) !== NONE) return false;
    const [way, bytes] = [this.#ways.add(set, tag), wayWith(key, bucket, data)];
    this.#sets.change(set, async () => {
      if (!(await this.#sets.write(set, way, bytes))) this.#ways.remove(set, tag);
    });
    return true;
  }

  forget(key: ObjectKey, first: number, end: number): void {
    for (let bucket = first; bucket < end; bucket++)
      this.#ways.remove(setOf(key, bucket, this.#sets.count), tagOf(key, bucket, SET_TAG_MAX));
  }

  finishWrites(): Promise<void> {
    return this.#sets.finishWrites();
  }
}
