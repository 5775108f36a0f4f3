import {
  BUCKET_BYTES,
  BUCKETS_PER_CHUNK,
  BUCKETS_PER_OBJECT,
  CHUNKS_PER_OBJECT,
} from "../../common/contracts/geometry.ts";
import type { BucketSet } from "../../common/contracts/object-cache.ts";
import { type Extent, FROZEN, type ObjectRef } from "../../common/contracts/object-store.ts";
import { CachedGeneration, CachedObject } from "../cached-object.ts";
import { Arrival, type Eviction, evictionOf, type EvictionPolicy } from "./eviction.ts";
import { IndexList, NONE } from "./index-list.ts";
import { keyOf, type Pool } from "./pool.ts";
import { SlotIndex } from "./slot-index.ts";

const State = {
  Free: 0,
  Clean: 1,
  Dirty: 2,
  Writing: 3,
  /** Replaced or dropped, but the store is still reading it for a write-back. */
  Superseded: 4,
} as const;

/** The buckets of one write-back. */
export interface WriteBackBatch {
  readonly slots: number[];
  readonly extents: Extent[];
}

/** Told of a clean bucket that is about to give up its slot for want of room. */
export type OnEvict = (object: CachedObject, bucket: number, slot: number, wasReused: boolean) => void;

/**
 * Which bucket is in which slot, and in what state. Nothing else changes the pool, and every method
 * is one synchronous step after which the pool can be recovered. Only clean buckets are
 * evicted; dirty ones stay readable and writable all through their write-back.
 */
export class BucketTable {
  readonly pool: Pool;
  readonly generations = new Map<number, CachedGeneration>();
  /** Objects with dirty buckets and no write-back under way, in the order that they got them. */
  readonly awaitingWriteBack: IndexList;
  /** Slots that cannot be evicted: dirty, writing or superseded. */
  pinnedSlots = 0;
  dirtyBuckets = 0;
  dirtyObjectCount = 0;
  evictions = 0;

  readonly #index: SlotIndex;
  readonly #states: Uint8Array;
  readonly #uses: Int8Array;
  readonly #cleanSlots: Eviction;
  readonly #onEvict: OnEvict | undefined;
  readonly #freeSlots: IndexList;
  #freeSlotCount = 0;
  readonly #objects: (CachedObject | undefined)[];
  readonly #freeObjectIds: number[] = [];
  /** Objects with neither users nor dirty buckets, in order of last use. */
  readonly #idleObjects: IndexList;

  /** Takes over whatever the pool holds. */
  constructor(pool: Pool, policy: EvictionPolicy, onEvict?: OnEvict) {
    const { objectCount } = pool.header;
    this.pool = pool;
    this.awaitingWriteBack = new IndexList(objectCount);
    this.#index = new SlotIndex(pool.slotCount);
    this.#states = new Uint8Array(pool.slotCount);
    const [free, ...queues] = IndexList.family(pool.slotCount, 3) as [IndexList, IndexList, IndexList];
    this.#uses = new Int8Array(pool.slotCount);
    this.#cleanSlots = evictionOf(policy, queues, this.#uses);
    this.#freeSlots = free;
    this.#onEvict = onEvict;
    this.#objects = new Array<CachedObject | undefined>(objectCount).fill(undefined);
    this.#idleObjects = new IndexList(objectCount);

    for (let slot = 0; slot < pool.slotCount; slot++) this.#recover(slot);
    for (let id = objectCount - 1; id >= 0; id--) {
      const object = this.#objects[id];
      if (object) this.#retireIfUnused(object);
      else this.#freeObjectIds.push(id);
    }
  }

  #recover(slot: number): void {
    // Two versions stand only inside a write that has not been answered, so either will do.
    if (!this.pool.isPublished(slot) || this.#index.find(this.pool.keyAt(slot)) !== NONE) {
      this.#free(slot);
      return;
    }
    const { objectId, bucket, dirty, baseGeneration } = this.pool.readSlot(slot);
    let object = this.#objects[objectId];
    if (!object) {
      const { generation, index, epoch } = this.pool.readObject(objectId);
      object = this.#register(new CachedObject(objectId, this.generation(generation), index, epoch));
      object.generation.epoch = Math.max(object.generation.epoch, epoch);
    }
    this.#link(object, bucket, slot, dirty);
    if (!dirty) return;
    const base = (object.base ??= new Array<number>(CHUNKS_PER_OBJECT).fill(0)) as number[];
    base[Math.floor(bucket / BUCKETS_PER_CHUNK)] = baseGeneration;
  }

  get usedSlots(): number {
    return this.pool.slotCount - this.#freeSlotCount;
  }

  get objectCount(): number {
    return this.#objects.length - this.#freeObjectIds.length;
  }

  generation(id: number): CachedGeneration {
    let generation = this.generations.get(id);
    if (!generation) this.generations.set(id, (generation = new CachedGeneration(id)));
    return generation;
  }

  objectById(id: number): CachedObject {
    return this.#objects[id]!;
  }

  /** Adds an object with one user. `undefined` if every object is dirty or in use. */
  #addObject(generation: number, index: number, epoch: number): CachedObject | undefined {
    if (this.#freeObjectIds.length === 0 && this.#idleObjects.first !== NONE) {
      const victim = this.objectById(this.#idleObjects.first);
      for (let bucket = 0, left = victim.bucketCount; left > 0; bucket++) {
        const slot = this.find(victim, bucket);
        if (slot === NONE) continue;
        this.#noteEviction(victim, slot);
        left--;
      }
      this.dropObject(victim);
    }
    const id = this.#freeObjectIds.pop();
    if (id === undefined) return undefined;
    this.pool.writeObject(id, { generation, index, epoch });
    const object = this.#register(new CachedObject(id, this.generation(generation), index, epoch));
    object.users = 1;
    return object;
  }

  #register(object: CachedObject): CachedObject {
    this.#objects[object.id] = object;
    object.generation.objects.set(object.index, object);
    return object;
  }

  /** Keeps an object from being evicted until `release`. */
  hold(object: CachedObject): void {
    object.users++;
    this.#idleObjects.remove(object.id);
  }

  release(object: CachedObject): void {
    object.users--;
    this.#retireIfUnused(object);
  }

  /** Puts an object in line for eviction if nothing keeps it, or forgets it if it is empty too. */
  #retireIfUnused(object: CachedObject): void {
    if (object.users > 0 || object.dirtyBuckets > 0) return;
    if (object.bucketCount > 0) {
      this.#idleObjects.pushLast(object.id);
      return;
    }
    this.#unlist(object);
    this.#idleObjects.remove(object.id);
    this.#objects[object.id] = undefined;
    this.#freeObjectIds.push(object.id);
  }

  #unlist(object: CachedObject): void {
    if (object.dropped) return;
    object.dropped = true;
    object.generation.objects.delete(object.index);
    object.quota?.remove(object);
    this.forgetIfUnused(object.generation);
  }

  forgetIfUnused(generation: CachedGeneration): void {
    const unused = generation.role === "none" && generation.objects.size === 0;
    if (unused && this.generations.get(generation.id) === generation) this.generations.delete(generation.id);
  }

  /** Finds or adds an object, and holds it. `undefined` if that must wait. */
  holdObject({ generation, index, epoch }: ObjectRef): CachedObject | undefined {
    const object = this.generations.get(generation)?.objects.get(index);
    if (object && (object.epoch === FROZEN) === (epoch === FROZEN)) {
      this.hold(object);
      return object;
    }
    if (object) {
      // Buckets from while it was live are of no use now: another cache may have had it since.
      if (object.dirtyBuckets > 0 || object.users > 0) return undefined;
      this.dropObject(object);
    }
    return this.#addObject(generation, index, epoch);
  }

  /** Forgets an object with all its buckets, dirty ones included. */
  dropObject(object: CachedObject): void {
    this.hold(object);
    this.dropBuckets(object, 0, BUCKETS_PER_OBJECT, "all");
    this.#unlist(object);
    this.release(object);
  }

  /** The caller holds the object. */
  dropBuckets(object: CachedObject, first: number, end: number, which: "clean" | "all"): void {
    for (let bucket = first; bucket < end && object.bucketCount > 0; bucket++) {
      const slot = this.find(object, bucket);
      if (slot !== NONE && (which === "all" || this.#states[slot] === State.Clean))
        this.#unlink(object, slot);
    }
  }

  /** Drops clean buckets as if the pool were full. The caller holds the object. */
  evictBuckets(object: CachedObject, first: number, end: number): void {
    for (let bucket = first; bucket < end; bucket++) {
      const slot = this.find(object, bucket);
      if (slot === NONE || this.#states[slot] !== State.Clean) continue;
      this.#noteEviction(object, slot);
      this.#unlink(object, slot);
    }
  }

  find(object: CachedObject, bucket: number): number {
    return this.#index.find(keyOf(object.id, bucket));
  }

  /** Whether the bucket is newer than the store's. */
  isUnwritten(slot: number): boolean {
    return slot !== NONE && this.#states[slot] !== State.Clean;
  }

  /** One bit for each bucket of the object that is newer than the store's. */
  unwrittenBuckets(object: CachedObject): BucketSet {
    const bits = Buffer.alloc(BUCKETS_PER_OBJECT / 8);
    for (let bucket = object.firstDirty, left = object.dirtyBuckets; left > 0; bucket++) {
      if (!this.isUnwritten(this.find(object, bucket))) continue;
      bits[bucket >> 3]! |= 1 << (bucket & 7);
      left--;
    }
    return { index: object.index, bits };
  }

  /** Drops the buckets whose bits are clear. */
  keepOnly(object: CachedObject, bits: Buffer | undefined): void {
    this.hold(object);
    for (let bucket = 0; bucket < BUCKETS_PER_OBJECT; bucket++) {
      if (!((bits?.[bucket >> 3] ?? 0) & (1 << (bucket & 7))))
        this.dropBuckets(object, bucket, bucket + 1, "all");
    }
    this.release(object);
  }

  /** Gives a generation a new epoch and role, and drops what it had before the epoch `since`. */
  assign(generation: CachedGeneration, epoch: number, role: CachedGeneration["role"], since: number): void {
    generation.epoch = epoch;
    generation.role = role;
    generation.mirror = undefined;
    this.pool.noteId(epoch);
    for (const object of generation.objects.values()) {
      this.awaitingWriteBack.remove(object.id);
      object.failure = undefined;
      object.version++;
      if (object.epoch < since) {
        this.dropObject(object);
        continue;
      }
      this.pool.setObjectEpoch(object.id, (object.epoch = epoch));
      if (object.dirtyBuckets > 0) this.queueWriteBack(object);
    }
    this.forgetIfUnused(generation);
  }

  /** Whether writing over what is in `slot`, if anything, pins one slot more. */
  overwritePins(slot: number): boolean {
    return slot === NONE || this.#states[slot] !== State.Dirty;
  }

  touch(slot: number): void {
    if (this.#states[slot] === State.Clean) this.#cleanSlots.touch(slot);
  }

  touchObject(object: CachedObject): void {
    if (this.#idleObjects.has(object.id)) this.#idleObjects.pushLast(object.id);
  }

  /** Keeps a bucket that was read from the store. The caller holds the object, which lacks the bucket. */
  fill(object: CachedObject, bucket: number, source: Buffer, start: number, isAhead: boolean): void {
    const slot = this.#takeSlot(NONE);
    this.#uses[slot] = isAhead ? Arrival.Ahead : Arrival.Wanted;
    source.copy(this.pool.slabOf(slot), this.pool.offsetOf(slot), start, start + BUCKET_BYTES);
    this.pool.publishClean(slot, keyOf(object.id, bucket));
    this.#link(object, bucket, slot, false);
  }

  /** Writes `length` bytes at `at` in a bucket. The caller holds the object; a partly written bucket is present. */
  write(
    object: CachedObject,
    bucket: number,
    at: number,
    source: Buffer,
    start: number,
    length: number,
  ): void {
    const { pool } = this;
    const old = this.find(object, bucket);
    const slot = this.#takeSlot(old);
    this.#uses[slot] = old === NONE ? Arrival.Wanted : Arrival.Reused;
    const slab = pool.slabOf(slot);
    const offset = pool.offsetOf(slot);
    if (length < BUCKET_BYTES)
      pool.slabOf(old).copy(slab, offset, pool.offsetOf(old), pool.offsetOf(old) + BUCKET_BYTES);
    source.copy(slab, offset + at, start, start + length);
    pool.publishDirty(slot, keyOf(object.id, bucket), object.base?.[(bucket / BUCKETS_PER_CHUNK) | 0] ?? 0);
    // In this order the object never passes for clean, and keeps its place in line.
    this.#link(object, bucket, slot, true);
    if (old !== NONE) this.#unlink(object, old);
  }

  /** Marks an object's dirty buckets as being written, and returns them in offset order. */
  beginWriteBack(object: CachedObject): WriteBackBatch {
    const { pool } = this;
    const batch: WriteBackBatch = { slots: [], extents: [] };
    this.awaitingWriteBack.remove(object.id);
    for (let bucket = object.firstDirty; batch.slots.length < object.dirtyBuckets;) {
      const firstBucket = bucket;
      const firstSlot = this.find(object, bucket++);
      if (!this.isUnwritten(firstSlot)) continue;
      for (let slot = firstSlot; ; bucket++) {
        this.#states[slot] = State.Writing;
        batch.slots.push(slot);
        const next = bucket < BUCKETS_PER_OBJECT ? this.find(object, bucket) : NONE;
        if (!pool.adjoins(slot, next) || !this.isUnwritten(next)) break;
        slot = next;
      }
      const start = pool.offsetOf(firstSlot);
      const data = pool.slabOf(firstSlot).subarray(start, start + (bucket - firstBucket) * BUCKET_BYTES);
      batch.extents.push({ offset: firstBucket * BUCKET_BYTES, data });
    }
    return batch;
  }

  /** A bucket becomes clean only if the store took this very version of it. */
  endWriteBack(object: CachedObject, batch: WriteBackBatch, written: boolean): void {
    for (const slot of batch.slots) {
      if (this.#states[slot] === State.Superseded) {
        this.pinnedSlots--;
        this.#free(slot);
      } else if (written) {
        this.pool.publishClean(slot, this.#index.keyAt(slot));
        this.#states[slot] = State.Clean;
        this.#cleanSlots.add(slot, this.#hashOf(slot));
        this.pinnedSlots--;
        this.#countDirty(object, -1);
      } else {
        this.#states[slot] = State.Dirty;
      }
    }
  }

  #ownerOf(slot: number): CachedObject {
    return this.objectById((this.#index.keyAt(slot) / BUCKETS_PER_OBJECT) | 0);
  }

  readonly #hashOf = (slot: number): number => {
    const { generation, index } = this.#ownerOf(slot);
    const object = Math.imul(Math.imul(generation.id, 0x85ebca6b) + index, 0xc2b2ae35);
    return ((object ^ (object >>> 15)) + (this.#index.keyAt(slot) % BUCKETS_PER_OBJECT)) & 0x3fffffff;
  };

  #noteEviction(object: CachedObject, slot: number): void {
    this.evictions++;
    this.#onEvict?.(object, this.#index.keyAt(slot) % BUCKETS_PER_OBJECT, slot, this.#uses[slot]! > 0);
  }

  /** A free slot, or else the clean one that is worth least, but never `spared`. */
  #takeSlot(spared: number): number {
    if (this.#freeSlots.first === NONE) {
      const victim = this.#cleanSlots.victim(spared, this.#hashOf);
      const owner = this.#ownerOf(victim);
      this.#noteEviction(owner, victim);
      this.#unlink(owner, victim);
      if (owner.bucketCount === 0) this.#retireIfUnused(owner);
    }
    const slot = this.#freeSlots.first;
    this.#freeSlots.remove(slot);
    this.#freeSlotCount--;
    return slot;
  }

  #link(object: CachedObject, bucket: number, slot: number, dirty: boolean): void {
    this.#index.add(keyOf(object.id, bucket), slot);
    this.#states[slot] = dirty ? State.Dirty : State.Clean;
    object.bucketCount++;
    if (object.quota) object.quota.usedBuckets++;
    if (!dirty) {
      this.#cleanSlots.add(slot, this.#hashOf(slot));
      return;
    }
    this.pinnedSlots++;
    object.version++;
    if (object.dirtyBuckets === 0 || bucket < object.firstDirty) object.firstDirty = bucket;
    this.#countDirty(object, 1);
    if (!object.failure) this.queueWriteBack(object);
  }

  queueWriteBack(object: CachedObject): void {
    if (this.awaitingWriteBack.has(object.id) || object.generation.role !== "owner") return;
    object.dirtySinceMs = performance.now();
    this.awaitingWriteBack.pushLast(object.id);
  }

  #unlink(object: CachedObject, slot: number): void {
    const state = this.#states[slot];
    this.#index.remove(slot);
    object.bucketCount--;
    if (object.quota) object.quota.usedBuckets--;
    if (state === State.Clean) this.#cleanSlots.remove(slot);
    else this.#countDirty(object, -1);
    if (state === State.Dirty) this.pinnedSlots--;
    if (state === State.Writing) {
      this.pool.unpublish(slot);
      this.#states[slot] = State.Superseded;
    } else {
      this.#free(slot);
    }
  }

  #free(slot: number): void {
    this.pool.unpublish(slot);
    this.#states[slot] = State.Free;
    this.#freeSlots.pushLast(slot);
    this.#freeSlotCount++;
  }

  #countDirty(object: CachedObject, change: 1 | -1): void {
    const wasClean = object.dirtyBuckets === 0;
    object.dirtyBuckets += change;
    object.generation.dirtyBuckets += change;
    this.dirtyBuckets += change;
    if (wasClean) {
      object.generation.dirtyObjects.add(object);
      this.dirtyObjectCount++;
    } else if (object.dirtyBuckets === 0) {
      object.generation.dirtyObjects.delete(object);
      this.dirtyObjectCount--;
      this.awaitingWriteBack.remove(object.id);
      object.failure = undefined;
    }
  }
}
