import { randomBytes } from "node:crypto";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import { BUCKET_BYTES, BUCKETS_PER_OBJECT } from "../../common/contracts/geometry.ts";

const POOL_FORMAT: Format = { magic: "ARCHPOOL", version: 1, title: "cache pool" };

export interface PoolGeometry {
  readonly sizeBytes: number;
  readonly objectCount: number;
}

export interface PoolHeader extends PoolGeometry {
  readonly id: string;
  /** The boot that made it. A pool on a disk is not synced, so it is torn after a reboot. */
  readonly bootId: string;
  /** The directory that it caches; empty in a cluster, and for a store that is no directory. */
  readonly store: string;
}

/** Memory that outlives the process. Offsets and lengths are multiples of a bucket. */
export interface PoolMemory {
  view(offset: number, length: number): ArrayBuffer;
}

export interface ObjectRecord {
  readonly generation: number;
  readonly index: number;
  /** The last epoch that its buckets were good under. */
  readonly epoch: number;
}

export interface SlotRecord {
  readonly objectId: number;
  readonly bucket: number;
  readonly dirty: boolean;
  readonly baseGeneration: number;
}

export const POOL_HEADER_BYTES = 2 * BUCKET_BYTES;
const OBJECT_FIELDS = 3;
/** 1 GiB, since a buffer cannot reach 4 GiB on Node 20. */
const SLAB_SHIFT = 18;
const SLAB_SLOTS = 1 << SLAB_SHIFT;
/** A write needs a free slot while the old version still stands; spares keep a full cache from evicting for it. */
const SPARE_SLOTS_MAX = 2 * BUCKETS_PER_OBJECT;

// A slot's tag is its key with one of these, or 0 if it is free.
const CLEAN = 1 << 30;
const DIRTY = 2 << 30;
const KEY_MASK = CLEAN - 1;
const OBJECT_COUNT_MAX = CLEAN / BUCKETS_PER_OBJECT;

/** An object costs about 400 bytes of heap, so this many take under 1% of the cache's size. */
export function defaultObjectCount(sizeBytes: number): number {
  return Math.min(OBJECT_COUNT_MAX, Math.max(1024, Math.ceil(sizeBytes / (64 * 1024))));
}

export function keyOf(objectId: number, bucket: number): number {
  return objectId * BUCKETS_PER_OBJECT + bucket;
}

function roundUp(bytes: number): number {
  return Math.ceil(bytes / BUCKET_BYTES) * BUCKET_BYTES;
}

interface Layout {
  readonly slotCount: number;
  readonly objectsAt: number;
  readonly tagsAt: number;
  readonly basesAt: number;
  readonly dataAt: number;
  readonly totalBytes: number;
}

export function layoutOf({ sizeBytes, objectCount }: PoolGeometry): Layout {
  const buckets = Math.ceil(sizeBytes / BUCKET_BYTES);
  const slotCount = buckets + Math.min(SPARE_SLOTS_MAX, Math.ceil(buckets / 64));
  const objectsAt = POOL_HEADER_BYTES;
  const tagsAt = objectsAt + roundUp((objectCount * OBJECT_FIELDS + 1) * 8);
  const basesAt = tagsAt + roundUp(slotCount * 4);
  const dataAt = basesAt + roundUp(slotCount * 8);
  return { slotCount, objectsAt, tagsAt, basesAt, dataAt, totalBytes: dataAt + slotCount * BUCKET_BYTES };
}

export function hasGeometry(header: PoolGeometry, wanted: PoolGeometry | undefined): boolean {
  return header.sizeBytes === wanted?.sizeBytes && header.objectCount === wanted.objectCount;
}

export function newPoolHeader(geometry: PoolGeometry, bootId: string, store: string): PoolHeader {
  const { sizeBytes, objectCount } = geometry;
  return { id: randomBytes(16).toString("hex"), bootId, store, sizeBytes, objectCount };
}

export function encodePoolHeader(header: PoolHeader): Buffer {
  return encodeJsonFrame(POOL_FORMAT, header);
}

export function decodePoolHeader(bytes: Uint8Array, where: string): PoolHeader {
  return decodeJsonFrame<PoolHeader>(POOL_FORMAT, bytes, where);
}

/**
 * The part of the cache that survives `kill -9`: the buckets, and what each slot holds. A slot is
 * filled while it is free and then published with one store, so it is never seen torn.
 */
export class Pool {
  readonly header: PoolHeader;
  readonly location: string;
  readonly slotCount: number;
  /** The object records, and after them the highest id seen. */
  readonly #objects: Float64Array;
  readonly #tags: Int32Array;
  readonly #bases: Float64Array;
  readonly #slabs: Buffer[] = [];

  constructor(header: PoolHeader, location: string, memory: PoolMemory) {
    const { slotCount, objectsAt, tagsAt, basesAt, dataAt } = layoutOf(header);
    this.header = header;
    this.location = location;
    this.slotCount = slotCount;
    this.#objects = new Float64Array(memory.view(objectsAt, tagsAt - objectsAt));
    this.#tags = new Int32Array(memory.view(tagsAt, basesAt - tagsAt));
    this.#bases = new Float64Array(memory.view(basesAt, dataAt - basesAt));
    for (let first = 0; first < slotCount; first += SLAB_SLOTS) {
      const slots = Math.min(SLAB_SLOTS, slotCount - first);
      this.#slabs.push(Buffer.from(memory.view(dataAt + first * BUCKET_BYTES, slots * BUCKET_BYTES)));
    }
  }

  /** The highest generation or epoch met. A store that has not issued it was restored from a backup. */
  get highestId(): number {
    return this.#objects[this.header.objectCount * OBJECT_FIELDS]!;
  }

  noteId(id: number): void {
    if (id > this.highestId) this.#objects[this.header.objectCount * OBJECT_FIELDS] = id;
  }

  /** Only while no slot names this id. */
  writeObject(objectId: number, { generation, index, epoch }: ObjectRecord): void {
    this.noteId(generation);
    this.#objects.set([generation, index, epoch], objectId * OBJECT_FIELDS);
  }

  setObjectEpoch(objectId: number, epoch: number): void {
    this.#objects[objectId * OBJECT_FIELDS + 2] = epoch;
  }

  readObject(objectId: number): ObjectRecord {
    const at = objectId * OBJECT_FIELDS;
    return { generation: this.#objects[at]!, index: this.#objects[at + 1]!, epoch: this.#objects[at + 2]! };
  }

  publishClean(slot: number, key: number): void {
    Atomics.store(this.#tags, slot, key | CLEAN);
  }

  publishDirty(slot: number, key: number, baseGeneration: number): void {
    this.#bases[slot] = baseGeneration;
    Atomics.store(this.#tags, slot, key | DIRTY);
  }

  unpublish(slot: number): void {
    Atomics.store(this.#tags, slot, 0);
  }

  isPublished(slot: number): boolean {
    return this.#tags[slot] !== 0;
  }

  hasDirtySlots(): boolean {
    return this.#tags.some((tag) => (tag & DIRTY) !== 0);
  }

  keyAt(slot: number): number {
    return this.#tags[slot]! & KEY_MASK;
  }

  readSlot(slot: number): SlotRecord {
    const key = this.keyAt(slot);
    return {
      objectId: Math.floor(key / BUCKETS_PER_OBJECT),
      bucket: key % BUCKETS_PER_OBJECT,
      dirty: (this.#tags[slot]! & DIRTY) !== 0,
      baseGeneration: this.#bases[slot]!,
    };
  }

  slabOf(slot: number): Buffer {
    return this.#slabs[slot >>> SLAB_SHIFT]!;
  }

  offsetOf(slot: number): number {
    return (slot & (SLAB_SLOTS - 1)) * BUCKET_BYTES;
  }

  /** Whether `next` lies right after `slot` in the same slab. */
  adjoins(slot: number, next: number): boolean {
    return next === slot + 1 && (next & (SLAB_SLOTS - 1)) !== 0;
  }
}
