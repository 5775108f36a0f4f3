import { BUCKET_BYTES } from "../common/contracts/geometry.ts";
import {
  type Change,
  type Extent,
  notOwner,
  type ObjectRef,
  type ObjectStore,
  type ZeroRange,
} from "../common/contracts/object-store.ts";
import { settleAll } from "../common/platform/concurrency.ts";
import type { CachedObject } from "./cached-object.ts";
import { type Loader, outdateLoads } from "./loader.ts";
import type { BucketTable } from "./pool/bucket-table.ts";
import { NONE } from "./pool/index-list.ts";
import type { DirtyThrottle } from "./write-back/dirty-throttle.ts";
import type { WriteBack } from "./write-back/write-back.ts";

export interface WriterParts {
  readonly table: BucketTable;
  readonly store: ObjectStore;
  readonly loader: Loader;
  readonly throttle: DirtyThrottle;
  readonly writeBack: WriteBack;
}

const ZEROS = Buffer.alloc(2 * BUCKET_BYTES);

/** The state may have changed at every `await`, so this comes before every step. */
function checkOwner(object: CachedObject, ref: ObjectRef): void {
  if (object.dropped || !object.generation.isOwnedBy(ref.epoch)) throw notOwner(ref);
  const failure = object.generation.mirror?.failure;
  if (failure) throw failure;
}

/** Takes an owner's changes into the pool, and into its mirror. The caller holds the object. */
export class Writer {
  readonly #parts: WriterParts;

  constructor(parts: WriterParts) {
    this.#parts = parts;
  }

  /** Writes bucket by bucket until one needs room or its old contents. Returns the bytes written. */
  writeNow(
    object: CachedObject,
    ref: ObjectRef,
    offset: number,
    source: Buffer,
    start: number,
    length: number,
  ): number {
    const { table, throttle, writeBack } = this.#parts;
    object.base = ref.base;
    const first = (offset / BUCKET_BYTES) | 0;
    let bucket = first;
    let done = 0;
    for (; done < length; bucket++) {
      const at = offset + done - bucket * BUCKET_BYTES;
      const count = Math.min(BUCKET_BYTES - at, length - done);
      const slot = table.find(object, bucket);
      if (slot === NONE && count < BUCKET_BYTES) break;
      if (table.overwritePins(slot) && !throttle.admits(object)) break;
      table.write(object, bucket, at, source, start + done, count);
      done += count;
    }
    if (object.loads.length > 0) outdateLoads(object, first, bucket);
    object.quota?.enforce();
    writeBack.noteWrite(object);
    return done;
  }

  /** Resolves once the changes would survive what the generation's owner has asked them to. */
  async write(object: CachedObject, ref: ObjectRef, changes: readonly Change[]): Promise<void> {
    const { writeThrough } = object.generation;
    const copies: Promise<unknown>[] = [];
    try {
      for (const change of changes) {
        if ("data" in change) await this.#writeExtent(object, ref, change, copies);
        else await this.#zero(object, ref, change, copies);
      }
    } finally {
      await settleAll(copies);
    }
    if (writeThrough) await this.#makeDurable(object, ref);
  }

  async #makeDurable(object: CachedObject, ref: ObjectRef): Promise<void> {
    await this.#parts.writeBack.flushObject(object);
    // A flush also ends when its data is dropped.
    if (object.dropped) throw notOwner(ref);
  }

  async #writeExtent(
    object: CachedObject,
    ref: ObjectRef,
    { offset, data }: Extent,
    copies: Promise<unknown>[],
  ): Promise<void> {
    for (let done = 0; ;) {
      checkOwner(object, ref);
      const count = this.writeNow(object, ref, offset + done, data, done, data.length - done);
      if (count > 0 && object.generation.mirror) {
        const copy = this.#copyToMirror(object, ref, offset + done, data.subarray(done, done + count));
        // It may fail while this call still waits for something else.
        copy.catch(() => undefined);
        copies.push(copy);
      }
      done += count;
      if (done === data.length) return;
      await this.#prepare(object, ref, Math.floor((offset + done) / BUCKET_BYTES));
    }
  }

  /** Joins the stream in the same step as the write, so that the mirror sees versions in their order. */
  async #copyToMirror(object: CachedObject, ref: ObjectRef, offset: number, data: Buffer): Promise<void> {
    const { generation } = object;
    const from = offset - (offset % BUCKET_BYTES);
    const length = Math.ceil((offset + data.length) / BUCKET_BYTES) * BUCKET_BYTES - from;
    const buckets = length === data.length ? data : Buffer.allocUnsafe(length);
    if (buckets !== data) this.#parts.loader.tryRead(object, from, buckets, 0, length);
    const kept = await generation.mirror?.put(ref, from, buckets);
    this.#parts.writeBack.notePressure(generation);
    if (!kept) await this.#makeDurable(object, ref);
  }

  /** Waits for whatever keeps a bucket from being written: room, or its old contents. */
  async #prepare(object: CachedObject, ref: ObjectRef, bucket: number): Promise<void> {
    const { loader, throttle, writeBack } = this.#parts;
    const { generation } = object;
    if (!throttle.admits(object)) {
      const atOwnLimit = generation.dirtyBuckets >= generation.dirtyBucketsMax ? generation : undefined;
      if (!writeBack.isBlocked(atOwnLimit)) await throttle.wait();
      else if (atOwnLimit || !throttle.openFully()) await writeBack.probe(atOwnLimit);
    } else if (object.zeroings > 0) {
      await object.mutations;
    } else {
      await loader.read(object, ref, {
        offset: bucket * BUCKET_BYTES,
        data: Buffer.allocUnsafe(BUCKET_BYTES),
      });
    }
  }

  /** Whole buckets are zeroed in the store at once, which frees their space and takes none here. */
  async #zero(
    object: CachedObject,
    ref: ObjectRef,
    { offset, length }: ZeroRange,
    copies: Promise<unknown>[],
  ): Promise<void> {
    const { table, store, writeBack } = this.#parts;
    const first = Math.ceil(offset / BUCKET_BYTES);
    const end = Math.floor((offset + length) / BUCKET_BYTES);
    const writeZeros = async (from: number, to: number): Promise<void> => {
      if (to > from)
        await this.#writeExtent(object, ref, { offset: from, data: ZEROS.subarray(0, to - from) }, copies);
    };
    if (end <= first) return writeZeros(offset, offset + length);

    await writeBack.inTurn(object, async () => {
      checkOwner(object, ref);
      // Clean buckets go first: should this process die, they must not outlive what the store did.
      table.dropBuckets(object, first, end, "clean");
      object.zeroings++;
      try {
        await store.write(ref, [{ offset: first * BUCKET_BYTES, length: (end - first) * BUCKET_BYTES }]);
        // A successor's writes are not this call's to drop.
        checkOwner(object, ref);
        table.dropBuckets(object, first, end, "all");
      } finally {
        object.zeroings--;
        outdateLoads(object, first, end);
      }
      // Or a takeover would bring the old data back.
      await object.generation.mirror?.keepOnly(table.unwrittenBuckets(object));
    });
    await writeZeros(offset, first * BUCKET_BYTES);
    await writeZeros(end * BUCKET_BYTES, offset + length);
  }
}
