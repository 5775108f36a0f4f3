import type { CacheStats } from "../common/contracts/admin.ts";
import {
  BUCKET_BYTES,
  BUCKETS_PER_CHUNK,
  BUCKETS_PER_OBJECT,
  CHUNKS_PER_OBJECT,
} from "../common/contracts/geometry.ts";
import type { CacheSetup, DirtyStatus, Mirror, ObjectCache } from "../common/contracts/object-cache.ts";
import {
  type Change,
  ChunkState,
  type Extent,
  FROZEN,
  notOwner,
  type ObjectRef,
  type ObjectStore,
  type Owner,
} from "../common/contracts/object-store.ts";
import { settleAll } from "../common/platform/concurrency.ts";
import type { Logger } from "../common/platform/log.ts";
import type { CachedGeneration, CachedObject } from "./cached-object.ts";
import type { FlashTier } from "./flash/flash-tier.ts";
import { Loader, outdateLoads } from "./loader.ts";
import { MirrorStream } from "./mirror/mirror-stream.ts";
import { SecondCopies } from "./mirror/second-copies.ts";
import { BucketTable, type OnEvict } from "./pool/bucket-table.ts";
import type { EvictionPolicy } from "./pool/eviction.ts";
import type { Pool } from "./pool/pool.ts";
import { Quota } from "./quota.ts";
import { DirtyThrottle } from "./write-back/dirty-throttle.ts";
import { WriteBack } from "./write-back/write-back.ts";
import { Writer } from "./writer.ts";

export interface CacheOptions {
  /** For an owner that does not say. */
  readonly mode: "writeback" | "writethrough";
  /** Data that has been dirty for this long is written back. */
  readonly dirtyAgeMs: number;
  /** The cache with this pool, if it can be reached now. */
  readonly findMirror?: (pool: string) => Mirror | undefined;
  readonly policy?: EvictionPolicy;
  /** It lies on the store, and is given what RAM evicts. */
  readonly flash?: FlashTier | undefined;
  readonly log: Logger;
}

function offeringTo(flash: FlashTier, pool: Pool): OnEvict {
  return ({ generation, index, epoch }, bucket, slot, wasReused) => {
    const data = { buffer: pool.slabOf(slot), start: pool.offsetOf(slot) };
    flash.offer({ generation: generation.id, index, epoch }, bucket, data, wasReused);
  };
}

/** The RAM cache, as an object store in front of another. */
export class Cache implements ObjectCache {
  /** Its service to other caches. */
  readonly mirror: Mirror;
  readonly #options: CacheOptions;
  readonly #store: ObjectStore;
  readonly #table: BucketTable;
  readonly #loader: Loader;
  readonly #throttle: DirtyThrottle;
  readonly #writeBack: WriteBack;
  readonly #writer: Writer;
  readonly #quotas = new Map<number | undefined, Quota>();

  /** Dirty data that the pool holds is written back once its owner has fenced its generation. */
  constructor(pool: Pool, below: ObjectStore, options: CacheOptions) {
    const { flash, policy = "s3fifo" } = options;
    this.#options = options;
    const store = (this.#store = flash ?? below);
    const table = (this.#table = new BucketTable(pool, policy, flash && offeringTo(flash, pool)));
    const loader = (this.#loader = new Loader(table, store));
    const throttle = (this.#throttle = new DirtyThrottle(table));
    this.#writeBack = new WriteBack(table, store, options.dirtyAgeMs, options.log, () =>
      throttle.noteProgress(),
    );
    this.#writer = new Writer({ table, store, loader, throttle, writeBack: this.#writeBack });
    this.mirror = new SecondCopies(table, throttle);
  }

  /** Writes back all that it owns. */
  flushAll(): Promise<void> {
    const owned = [...this.#table.generations.values()].filter(({ role }) => role === "owner");
    return settleAll(owned.map((generation) => this.#writeBack.flushGeneration(generation)));
  }

  /** Stops background work. What is dirty stays in the pool. */
  close(): Promise<void> {
    return this.#writeBack.stop();
  }

  stats(): CacheStats {
    const { sizeBytes } = this.#table.pool.header;
    const owned = [...this.#table.generations.values()].filter(({ role }) => role !== "mirror");
    return {
      mode: this.#options.mode,
      sizeBytes,
      usedBytes: Math.min(sizeBytes, this.#table.usedSlots * BUCKET_BYTES),
      dirtyBytes: owned.reduce((sum, { dirtyBuckets }) => sum + dirtyBuckets, 0) * BUCKET_BYTES,
      objects: this.#table.objectCount,
      hits: this.#loader.hits,
      misses: this.#loader.misses,
      evictions: this.#table.evictions,
    };
  }

  dirtyStatuses(): Promise<DirtyStatus[]> {
    const reported = [...this.#table.generations.values()].filter(
      (it) => it.dirtyBuckets > 0 || it.mirror?.failure,
    );
    return Promise.resolve(
      reported.map(({ id, epoch, role, dirtyBuckets, dirtyObjects, mirror }) => {
        const objects = role === "owner" ? [...dirtyObjects] : [];
        return {
          generation: id,
          epoch,
          dirtyBytes: dirtyBuckets * BUCKET_BYTES,
          dirtyAgeMs: objects.reduce(
            (age, object) => Math.max(age, performance.now() - object.dirtySinceMs),
            0,
          ),
          error: objects.find((object) => object.failure)?.failure?.message,
          mirrorBroken: mirror?.failure !== undefined,
        };
      }),
    );
  }

  async fence(id: number, epoch: number, setup: CacheSetup = {}): Promise<void> {
    const owner = { generation: id, epoch };
    const { volume, follows } = setup;
    const { flash } = this.#options;
    await (flash ? flash.fence(id, epoch, { volume, follows }) : this.#store.fence(id, epoch, { volume }));
    const generation = this.#table.generation(id);
    if (generation.epoch > epoch) throw notOwner(owner);
    // This also closes the stream of a primary that it was the mirror of.
    this.#table.assign(generation, epoch, "owner", setup.cachedSince ?? 0);
    // A load under the former epoch may fail, which the new owner must not share.
    for (const object of generation.objects.values()) outdateLoads(object, 0, BUCKETS_PER_OBJECT);
    this.#configure(generation, setup);
    this.#writeBack.notePressure(generation);
    if (!setup.mirror) return;
    generation.mirror = new MirrorStream(this.#options.findMirror?.(setup.mirror.pool), owner);
    const dirty = [...generation.dirtyObjects].map((object) => this.#table.unwrittenBuckets(object));
    await generation.mirror.start(setup.mirror.since, dirty);
  }

  #configure(
    generation: CachedGeneration,
    { volume, writeThrough, quotaBytes, dirtyBytesMax }: CacheSetup,
  ): void {
    generation.volume = volume;
    generation.writeThrough = writeThrough ?? this.#options.mode === "writethrough";
    // Half of a quota stays evictable, so that it can be met.
    generation.dirtyBucketsMax = Math.ceil(
      Math.min(dirtyBytesMax ?? Infinity, (quotaBytes ?? Infinity) / 2) / BUCKET_BYTES,
    );
    if (quotaBytes === undefined) {
      this.#quotas.get(volume)?.dissolve();
      this.#quotas.delete(volume);
      return;
    }
    const quota = this.#quotas.get(volume) ?? new Quota(this.#table);
    this.#quotas.set(volume, quota);
    quota.bucketsMax = Math.ceil(quotaBytes / BUCKET_BYTES);
    for (const object of generation.objects.values()) quota.add(object);
    quota.enforce();
  }

  freeze(owner: Owner): Promise<void> {
    const generation = this.#owned(owner);
    if (generation?.dirtyBuckets === 0) {
      this.#table.assign(generation, FROZEN, "none", 0);
      this.#options.flash?.freeze(owner);
    }
    return Promise.resolve();
  }

  discard({ generation: id, epoch }: Owner): Promise<void> {
    const generation = this.#table.generations.get(id);
    if (generation && generation.epoch <= epoch)
      this.#table.assign(generation, generation.epoch, "none", Infinity);
    this.#throttle.noteProgress();
    return Promise.resolve();
  }

  #owned({ generation: id, epoch }: Owner): CachedGeneration | undefined {
    const generation = this.#table.generations.get(id);
    return generation?.isOwnedBy(epoch) ? generation : undefined;
  }

  #checkOwned(owner: Owner): CachedGeneration {
    const generation = this.#owned(owner);
    if (!generation) throw notOwner(owner);
    return generation;
  }

  #hold(ref: ObjectRef): CachedObject | undefined {
    const object = this.#table.holdObject(ref);
    if (object?.bucketCount === 0) this.#quotas.get(ref.volume)?.add(object);
    return object;
  }

  tryRead(ref: ObjectRef, offset: number, target: Buffer, start: number, length: number): boolean {
    const object = this.#table.generations.get(ref.generation)?.objects.get(ref.index);
    if (object?.epoch !== ref.epoch || (ref.epoch !== FROZEN && object.generation.role !== "owner"))
      return false;
    return this.#loader.tryRead(object, offset, target, start, length);
  }

  async read(ref: ObjectRef, extents: readonly Extent[]): Promise<void> {
    if (ref.epoch !== FROZEN) this.#checkOwned(ref);
    const object = this.#hold(ref);
    // Then none of its buckets is here, so the store is right.
    if (!object) return this.#store.read(ref, extents);
    try {
      await settleAll(extents.map((extent) => this.#loader.read(object, ref, extent)));
    } finally {
      this.#table.release(object);
    }
  }

  async readAhead(ref: ObjectRef, offset: number, length: number): Promise<void> {
    if (ref.epoch !== FROZEN) this.#checkOwned(ref);
    const object = this.#hold(ref);
    if (object)
      await this.#loader.readAhead(object, ref, offset, length).finally(() => this.#table.release(object));
  }

  tryWrite(ref: ObjectRef, offset: number, source: Buffer, start: number, length: number): boolean {
    const generation = this.#owned(ref);
    if (!generation || generation.writeThrough || generation.mirror) return false;
    const object = this.#hold(ref);
    if (!object) return false;
    const written = this.#writer.writeNow(object, ref, offset, source, start, length);
    this.#table.release(object);
    return written === length;
  }

  async write(ref: ObjectRef, changes: readonly Change[]): Promise<void> {
    this.#checkOwned(ref);
    let object: CachedObject | undefined;
    while (!(object = this.#hold(ref))) {
      await this.#throttle.wait();
      this.#checkOwned(ref);
    }
    try {
      await this.#writer.write(object, ref, changes);
    } finally {
      this.#table.release(object);
    }
  }

  async flush(owner: Owner, index?: number): Promise<void> {
    const generation = this.#checkOwned(owner);
    const object = index === undefined ? undefined : generation.objects.get(index);
    if (index === undefined) await this.#writeBack.flushGeneration(generation);
    else if (object && object.dirtyBuckets > 0) await this.#writeBack.flushObject(object);
    // A write-back also ends when a successor drops its data.
    this.#checkOwned(owner);
    await this.#store.flush(owner, index);
  }

  async chunkStates(ref: ObjectRef): Promise<Uint8Array> {
    const object = this.#checkOwned(ref).objects.get(ref.index);
    // Noted first, since a write-back may clean them after the store has answered.
    const dirty = object && this.#table.unwrittenBuckets(object).bits;
    const states = await this.#store.chunkStates(ref);
    for (let chunk = 0; dirty && chunk < CHUNKS_PER_OBJECT; chunk++) {
      if (dirty.readUIntLE((chunk * BUCKETS_PER_CHUNK) / 8, BUCKETS_PER_CHUNK / 8) !== 0)
        states[chunk] = ChunkState.Owned;
    }
    return states;
  }

  async listObjects(id: number): Promise<number[]> {
    const dirty = [...(this.#table.generations.get(id)?.dirtyObjects ?? [])].map((object) => object.index);
    return [...new Set([...dirty, ...(await this.#store.listObjects(id))])];
  }
}
