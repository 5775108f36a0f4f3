import { hasCode } from "../common/contracts/errors.ts";
import { BUCKET_BYTES, piecesOf } from "../common/contracts/geometry.ts";
import type { Extent, ObjectRef, ObjectStore } from "../common/contracts/object-store.ts";
import { settleAll } from "../common/platform/concurrency.ts";
import type { CachedObject, Load } from "./cached-object.ts";
import type { BucketTable } from "./pool/bucket-table.ts";
import { NONE } from "./pool/index-list.ts";

export function outdateLoads(object: CachedObject, first: number, end: number): void {
  for (const load of object.loads) {
    if (first < load.end && end > load.first)
      load.outdated.fill(1, Math.max(0, first - load.first), end - load.first);
  }
}

const AHEAD_BYTES_MAX = 16 * 1024 * 1024;

/** Serves reads that may miss. Concurrent misses on one bucket share one load. */
export class Loader {
  hits = 0;
  misses = 0;
  #aheadBytes = 0;
  readonly #table: BucketTable;
  readonly #store: ObjectStore;

  constructor(table: BucketTable, store: ObjectStore) {
    this.#table = table;
    this.#store = store;
  }

  /** Copies a range out of the pool, or returns false as soon as a bucket is missing. */
  tryRead(object: CachedObject, offset: number, target: Buffer, start: number, length: number): boolean {
    const table = this.#table;
    const { pool } = table;
    const first = (offset / BUCKET_BYTES) | 0;
    const last = ((offset + length - 1) / BUCKET_BYTES) | 0;
    // A scan catches up with its read-ahead at the far end. Touching the rest twice would pass for reuse.
    if (last > first && table.find(object, last) === NONE) return false;
    let slot = table.find(object, first);
    // One copy for each run of neighbouring slots.
    for (let bucket = first, done = 0; done < length;) {
      if (slot === NONE) return false;
      const slab = pool.slabOf(slot);
      const from = pool.offsetOf(slot) + offset + done - bucket * BUCKET_BYTES;
      let previous: number;
      do {
        table.touch((previous = slot));
        slot = ++bucket <= last ? table.find(object, bucket) : NONE;
      } while (pool.adjoins(previous, slot));
      const count = Math.min(length, bucket * BUCKET_BYTES - offset) - done;
      slab.copy(target, start + done, from, from + count);
      done += count;
    }
    table.touchObject(object);
    this.hits += last - first + 1;
    return true;
  }

  /**
   * Decides in one step where each bucket comes from, so the result is the object as it is now,
   * whatever is evicted or written meanwhile. The caller holds the object.
   */
  async read(object: CachedObject, ref: ObjectRef, { offset, data }: Extent): Promise<void> {
    const awaited = new Set<Promise<void>>();
    let missingFrom = NONE;
    const loadUpTo = (position: number): void => {
      if (missingFrom === NONE) return;
      awaited.add(
        this.#load(object, ref, { offset: offset + missingFrom, data: data.subarray(missingFrom, position) }),
      );
      missingFrom = NONE;
    };

    for (const { index: bucket, position, length } of piecesOf(offset, data.length, BUCKET_BYTES)) {
      if (this.tryRead(object, offset + position, data, position, length)) {
        loadUpTo(position);
        continue;
      }
      this.misses++;
      const load = object.loads.find((other) => other.outdated[bucket - other.first] === 0);
      if (load) {
        loadUpTo(position);
        const part = { offset: offset + position, data: data.subarray(position, position + length) };
        awaited.add(this.#share(load, ref, part));
      } else if (missingFrom === NONE) {
        missingFrom = position;
      }
    }
    loadUpTo(data.length);
    await settleAll([...awaited]);
  }

  /** Loads the buckets of a range that are neither here nor on their way, unless much is being read ahead. */
  async readAhead(object: CachedObject, ref: ObjectRef, offset: number, length: number): Promise<void> {
    const end = Math.ceil((offset + length) / BUCKET_BYTES);
    const isMissing = (bucket: number): boolean =>
      this.#table.find(object, bucket) === NONE &&
      !object.loads.some((load) => load.outdated[bucket - load.first] === 0);
    const loads: Promise<void>[] = [];
    for (
      let bucket = Math.floor(offset / BUCKET_BYTES);
      bucket < end && this.#aheadBytes < AHEAD_BYTES_MAX;
      bucket++
    ) {
      const first = bucket;
      while (bucket < end && isMissing(bucket)) bucket++;
      if (bucket === first) continue;
      const data = Buffer.allocUnsafe((bucket - first) * BUCKET_BYTES);
      this.#aheadBytes += data.length;
      const load = this.#load(object, ref, { offset: first * BUCKET_BYTES, data }, true);
      loads.push(load.finally(() => (this.#aheadBytes -= data.length)));
    }
    await settleAll(loads);
  }

  #share(load: Load, ref: ObjectRef, part: Extent): Promise<void> {
    load.sharers.push(part);
    return load.done.catch((error: unknown) => {
      // What is missing may be a chunk that only the first reader wanted.
      if (!hasCode(error, "corrupt")) throw error;
      return this.#store.read(ref, [part]);
    });
  }

  #load(object: CachedObject, ref: ObjectRef, wanted: Extent, isAhead = false): Promise<void> {
    const first = Math.floor(wanted.offset / BUCKET_BYTES);
    const end = Math.ceil((wanted.offset + wanted.data.length) / BUCKET_BYTES);
    const offset = first * BUCKET_BYTES;
    const aligned = wanted.data.length === (end - first) * BUCKET_BYTES;
    const data = aligned ? wanted.data : Buffer.allocUnsafe((end - first) * BUCKET_BYTES);

    const deliver = (): void => {
      for (const sharer of load.sharers) data.copy(sharer.data, 0, sharer.offset - offset);
      if (object.dropped || object.zeroings > 0) return;
      for (let bucket = first; bucket < end; bucket++) {
        if (load.outdated[bucket - first]) continue;
        this.#table.fill(object, bucket, data, (bucket - first) * BUCKET_BYTES, isAhead);
      }
      object.quota?.enforce();
    };
    const retire = (): void => void object.loads.splice(object.loads.indexOf(load), 1);
    const load: Load = {
      first,
      end,
      outdated: new Uint8Array(end - first),
      sharers: aligned ? [] : [wanted],
      done: this.#store.read(ref, [{ offset, data }]).then(
        () => {
          retire();
          deliver();
        },
        (error: unknown) => {
          retire();
          throw error;
        },
      ),
    };
    object.loads.push(load);
    return load.done;
  }
}
