import type { CacheStats } from "../common/admin.ts";
import { settleAll } from "../common/concurrency.ts";
import { ArchipelagoError } from "../common/errors.ts";
import { BUCKET_BYTES, BUCKETS_PER_CHUNK, BUCKETS_PER_OBJECT, piecesOf } from "../common/geometry.ts";
import type { Logger } from "../common/log.ts";
import type { DirtyStatus, ObjectCache, PoolIdentity } from "../common/object-cache.ts";
import {
  type Change,
  ChunkState,
  type Extent,
  FROZEN,
  type ObjectRef,
  type ObjectStore,
  type ZeroRange,
} from "../common/object-store.ts";
import { BucketTable } from "./bucket-table.ts";
import type { CachedObject } from "./cached-object.ts";
import { DirtyThrottle } from "./dirty-throttle.ts";
import { NONE } from "./index-list.ts";
import { Loader, outdateLoads } from "./loader.ts";
import type { Pool } from "./pool.ts";
import { WriteBack } from "./write-back.ts";

export interface CacheOptions {
  readonly mode: "writeback" | "writethrough";
  /** Data that has been dirty for this long is written back. */
  readonly dirtyAgeMs: number;
  readonly log: Logger;
}

const ZEROS = Buffer.alloc(2 * BUCKET_BYTES);

function notOwner({ generation, epoch }: ObjectRef): ArchipelagoError {
  return new ArchipelagoError("fenced", `epoch ${epoch} does not own generation ${generation} in this cache`);
}

/** The RAM cache, as an object store in front of another. */
export class Cache implements ObjectCache {
  readonly pool: PoolIdentity;
  readonly sizeBytes: number;
  readonly writesBack: boolean;
  readonly #store: ObjectStore;
  readonly #table: BucketTable;
  readonly #loader: Loader;
  readonly #throttle: DirtyThrottle;
  readonly #writeBack: WriteBack;

  /** Dirty data that the pool holds is written back once its owner has fenced its generation. */
  constructor(pool: Pool, store: ObjectStore, { mode, dirtyAgeMs, log }: CacheOptions) {
    this.pool = { id: pool.header.id, location: pool.location };
    this.sizeBytes = pool.header.sizeBytes;
    this.writesBack = mode === "writeback";
    this.#store = store;
    this.#table = new BucketTable(pool);
    this.#loader = new Loader(this.#table, store);
    this.#throttle = new DirtyThrottle(this.#table);
    this.#writeBack = new WriteBack(this.#table, store, dirtyAgeMs, log, () => this.#throttle.noteProgress());
  }

  /** Stops background work. What is dirty stays in the pool. */
  close(): Promise<void> {
    return this.#writeBack.stop();
  }

  stats(): CacheStats {
    return {
      mode: this.writesBack ? "writeback" : "writethrough",
      sizeBytes: this.sizeBytes,
      usedBytes: Math.min(this.sizeBytes, this.#table.usedSlots * BUCKET_BYTES),
      dirtyBytes: this.#table.dirtyBuckets * BUCKET_BYTES,
      objects: this.#table.objectCount,
      hits: this.#loader.hits,
      misses: this.#loader.misses,
      evictions: this.#table.evictions,
    };
  }

  async fence(id: number, epoch: number, cachedSince = 0): Promise<void> {
    await this.#store.fence(id, epoch, cachedSince);
    const generation = this.#table.generation(id);
    if (generation.epoch > epoch) throw notOwner({ generation: id, index: 0, epoch });
    generation.epoch = epoch;
    this.#table.pool.noteId(epoch);
    for (const object of generation.objects.values()) {
      if (object.epoch < cachedSince) this.#table.dropObject(object);
      // A load under the former epoch may fail, which the new owner must not share.
      else outdateLoads(object, 0, BUCKETS_PER_OBJECT);
    }
    this.#writeBack.retryFailed();
  }

  freeze(id: number): void {
    const generation = this.#table.generations.get(id);
    if (!generation) return;
    generation.epoch = 0;
    for (const object of generation.objects.values()) {
      object.epoch = FROZEN;
      object.base = undefined;
      this.#table.pool.setObjectEpoch(object.id, FROZEN);
    }
    this.#table.forgetIfUnused(generation);
  }

  discard(id: number): void {
    const generation = this.#table.generations.get(id);
    if (!generation) return;
    generation.epoch = 0;
    for (const object of generation.objects.values()) this.#table.dropObject(object);
    this.#table.forgetIfUnused(generation);
    this.#throttle.noteProgress();
  }

  dirtyStatus(id: number): DirtyStatus {
    const generation = this.#table.generations.get(id);
    const failed = [...(generation?.dirtyObjects ?? [])].find((object) => object.failure);
    return { dirtyBytes: (generation?.dirtyBuckets ?? 0) * BUCKET_BYTES, error: failed?.failure };
  }

  dirtyGenerations(): number[] {
    return [...this.#table.generations.values()].filter((it) => it.dirtyBuckets > 0).map((it) => it.id);
  }

  #owns(ref: ObjectRef): boolean {
    return ref.epoch !== FROZEN && this.#table.generations.get(ref.generation)?.epoch === ref.epoch;
  }

  /** Finds or adds an object and holds it. `undefined` if that must wait. */
  #hold(ref: ObjectRef): CachedObject | undefined {
    const object = this.#table.generations.get(ref.generation)?.objects.get(ref.index);
    if (object && (object.epoch === FROZEN) === (ref.epoch === FROZEN)) {
      this.#table.hold(object);
      return object;
    }
    if (object) {
      // Buckets from while it was live are of no use now: another cache may have had it since.
      if (object.dirtyBuckets > 0 || object.users > 0) return undefined;
      this.#table.dropObject(object);
    }
    return this.#table.addObject(ref.generation, ref.index, ref.epoch);
  }

  /** Runs `work` on a live object, which it waits for if it must. */
  async #withOwned(ref: ObjectRef, work: (object: CachedObject) => Promise<void>): Promise<void> {
    let object: CachedObject | undefined;
    for (;;) {
      if (!this.#owns(ref)) throw notOwner(ref);
      if ((object = this.#hold(ref))) break;
      await this.#throttle.wait();
    }
    try {
      await work(object);
    } finally {
      this.#table.release(object);
    }
  }

  tryRead(ref: ObjectRef, offset: number, target: Buffer, start: number, length: number): boolean {
    const generation = this.#table.generations.get(ref.generation);
    const object = generation?.objects.get(ref.index);
    if (!generation || !object) return false;
    const valid =
      object.epoch === FROZEN ? ref.epoch === FROZEN : ref.epoch !== FROZEN && ref.epoch === generation.epoch;
    return valid && this.#loader.tryRead(object, offset, target, start, length);
  }

  async read(ref: ObjectRef, extents: readonly Extent[]): Promise<void> {
    if (ref.epoch !== FROZEN && !this.#owns(ref)) throw notOwner(ref);
    const object = this.#hold(ref);
    // Then none of its buckets is here, so the store is right.
    if (!object) return this.#store.read(ref, extents);
    try {
      await settleAll(extents.map((extent) => this.#loader.read(object, ref, extent)));
    } finally {
      this.#table.release(object);
    }
  }

  tryWrite(ref: ObjectRef, offset: number, source: Buffer, start: number, length: number): boolean {
    if (!this.writesBack || !this.#owns(ref)) return false;
    const object = this.#hold(ref);
    if (!object) return false;
    const written = this.#writeNow(object, ref, offset, source, start, length);
    this.#table.release(object);
    return written === length;
  }

  /** Writes bucket by bucket until one needs room or its old contents. Returns the bytes written. */
  #writeNow(
    object: CachedObject,
    ref: ObjectRef,
    offset: number,
    source: Buffer,
    start: number,
    length: number,
  ): number {
    const table = this.#table;
    if (object.dirtyBuckets === 0 && !this.#throttle.admitsObject()) return 0;
    object.base = ref.base;
    const first = (offset / BUCKET_BYTES) | 0;
    let bucket = first;
    let done = 0;
    for (; done < length; bucket++) {
      const at = offset + done - bucket * BUCKET_BYTES;
      const count = Math.min(BUCKET_BYTES - at, length - done);
      const slot = table.find(object, bucket);
      if (slot === NONE && count < BUCKET_BYTES) break;
      if (table.overwritePins(slot) && !this.#throttle.admitsSlots(1)) break;
      table.write(object, bucket, at, source, start + done, count);
      done += count;
    }
    if (object.loads.length > 0) outdateLoads(object, first, bucket);
    this.#writeBack.noteWrite();
    return done;
  }

  async #writeExtent(object: CachedObject, ref: ObjectRef, { offset, data }: Extent): Promise<void> {
    for (let done = 0; ;) {
      if (object.dropped || !this.#owns(ref)) throw notOwner(ref);
      done += this.#writeNow(object, ref, offset + done, data, done, data.length - done);
      if (done === data.length) return;

      const [piece] = piecesOf(offset + done, data.length - done, BUCKET_BYTES);
      const hasRoom =
        this.#throttle.admitsSlots(1) && (object.dirtyBuckets > 0 || this.#throttle.admitsObject());
      if (!hasRoom) {
        if (!this.#writeBack.blocked) await this.#throttle.wait();
        else if (!this.#throttle.openFully()) await this.#writeBack.probe();
      } else if (object.zeroings > 0) {
        await object.mutations;
      } else {
        await this.#loader.read(object, ref, {
          offset: piece!.index * BUCKET_BYTES,
          data: Buffer.allocUnsafe(BUCKET_BYTES),
        });
      }
    }
  }

  /** Whole buckets are zeroed in the store at once, which frees their space and takes none here. */
  async #zero(object: CachedObject, ref: ObjectRef, { offset, length }: ZeroRange): Promise<void> {
    const first = Math.ceil(offset / BUCKET_BYTES);
    const end = Math.floor((offset + length) / BUCKET_BYTES);
    const writeZeros = async (from: number, to: number): Promise<void> => {
      if (to > from)
        await this.#writeExtent(object, ref, { offset: from, data: ZEROS.subarray(0, to - from) });
    };
    if (end <= first) return writeZeros(offset, offset + length);

    await this.#writeBack.inTurn(object, async () => {
      // Clean buckets go first: should this process die, they must not outlive what the store did.
      this.#table.dropBuckets(object, first, end, "clean");
      object.zeroings++;
      try {
        await this.#store.write(ref, [
          { offset: first * BUCKET_BYTES, length: (end - first) * BUCKET_BYTES },
        ]);
        // A successor's writes are not this call's to drop.
        if (!this.#owns(ref)) throw notOwner(ref);
        this.#table.dropBuckets(object, first, end, "all");
      } finally {
        object.zeroings--;
        outdateLoads(object, first, end);
      }
    });
    await writeZeros(offset, first * BUCKET_BYTES);
    await writeZeros(end * BUCKET_BYTES, offset + length);
  }

  write(ref: ObjectRef, changes: readonly Change[]): Promise<void> {
    return this.#withOwned(ref, async (object) => {
      for (const change of changes) {
        if ("data" in change) await this.#writeExtent(object, ref, change);
        else await this.#zero(object, ref, change);
      }
      if (!this.writesBack) await this.#writeBack.flushObject(object);
    });
  }

  async flush(id: number, index?: number): Promise<void> {
    const generation = this.#table.generations.get(id);
    if (generation && index === undefined) await this.#writeBack.flushGeneration(generation);
    const object = index === undefined ? undefined : generation?.objects.get(index);
    if (object && object.dirtyBuckets > 0) await this.#writeBack.flushObject(object);
    await this.#store.flush(id, index);
  }

  async chunkStates(ref: ObjectRef): Promise<Uint8Array> {
    if (!this.#owns(ref)) throw notOwner(ref);
    // Noted first, since a write-back may clean them after the store has answered.
    const object = this.#table.generations.get(ref.generation)?.objects.get(ref.index);
    const dirtyChunks = new Set<number>();
    for (let bucket = 0; object && object.dirtyBuckets > 0 && bucket < BUCKETS_PER_OBJECT; bucket++) {
      if (this.#table.isUnwritten(this.#table.find(object, bucket)))
        dirtyChunks.add(Math.floor(bucket / BUCKETS_PER_CHUNK));
    }
    const states = await this.#store.chunkStates(ref);
    for (const chunk of dirtyChunks) states[chunk] = ChunkState.Owned;
    return states;
  }

  async listObjects(id: number): Promise<number[]> {
    const dirty = [...(this.#table.generations.get(id)?.dirtyObjects ?? [])].map((object) => object.index);
    return [...new Set([...dirty, ...(await this.#store.listObjects(id))])];
  }
}
