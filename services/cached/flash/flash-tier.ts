import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import type { CacheSetup } from "../../common/contracts/object-cache.ts";
import {
  type Change,
  type Extent,
  notOwner,
  type ObjectId,
  type ObjectRef,
  type ObjectStore,
  type Owner,
} from "../../common/contracts/object-store.ts";
import type { Logger } from "../../common/platform/log.ts";
import { throttledWarnings } from "../../common/platform/throttled-log.ts";
import { type FlashPolicy, Wanted } from "./block-store.ts";
import type { FlashDevice } from "./device.ts";
import { FlashPart, keyIn } from "./flash-part.ts";
import { type BucketData, hashOf } from "./record.ts";

export interface FlashOptions {
  readonly devices: readonly FlashDevice[];
  readonly policy: FlashPolicy;
  /** For each device. */
  readonly budgetBytesPerDay?: number | undefined;
  /** Of the store's catalog. */
  readonly storeId: string;
  readonly nextId: number;
  readonly log: Logger;
  /** For a simulation that one seed replays. */
  readonly newLineId?: () => number;
}

function isWholeBuckets({ offset, data }: Extent): boolean {
  return offset % BUCKET_BYTES === 0 && data.length % BUCKET_BYTES === 0;
}

/** Clean buckets on flash, as an object store in front of another. It takes in only what it is offered. */
export class FlashTier implements ObjectStore {
  /** In buckets. */
  hits = 0;
  misses = 0;
  readonly parts: readonly FlashPart[];
  readonly #store: ObjectStore;
  #isClosed = false;

  static async open(store: ObjectStore, options: FlashOptions): Promise<FlashTier> {
    const { devices, policy, budgetBytesPerDay, storeId, nextId, log, newLineId } = options;
    const warn = throttledWarnings(log);
    const parts = devices.map(
      (device, position) =>
        new FlashPart(device, {
          policy,
          budgetBytesPerDay,
          warn,
          newLineId,
          identity: `${storeId} ${position}/${devices.length}`,
        }),
    );
    const warm = await Promise.all(parts.map((part) => part.load(nextId)));
    log.info({ devices: parts.length, warm: warm.filter(Boolean).length }, "opened the flash tier");
    return new FlashTier(store, parts);
  }

  private constructor(store: ObjectStore, parts: readonly FlashPart[]) {
    this.#store = store;
    this.parts = parts;
  }

  /** Saves the index, so that the next start is warm. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.parts.map((part) => part.close()));
  }

  #partOf({ generation, index }: ObjectId): FlashPart {
    const { parts } = this;
    return parts[
      parts.length === 1 ? 0 : hashOf({ generation, line: generation, index }, 0, 3) % parts.length
    ]!;
  }

  /** Takes a bucket that is what the store has for this owner, and that nobody is writing. */
  offer(object: ObjectId & Owner, bucket: number, data: BucketData, wasReused: boolean): void {
    const part = this.#partOf(object);
    const line = this.#isClosed ? undefined : part.lines.current(object);
    if (line) part.offer(line, object.index, bucket, data, wasReused);
  }

  /** The generation will never change again, and is as this owner left it. */
  freeze(owner: Owner): void {
    for (const { lines } of this.parts) lines.freeze(owner);
  }

  async fence(generation: number, epoch: number, { follows, ...options }: CacheSetup = {}): Promise<void> {
    await this.#store.fence(generation, epoch, options);
    for (const { lines } of this.parts) lines.fence({ generation, epoch }, follows);
  }

  async read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    const { store, lines } = this.#partOf(object);
    const line = this.#isClosed ? undefined : lines.current(object);
    if (!line?.hasData || !extents.every(isWholeBuckets)) {
      this.misses += extents.reduce((sum, { data }) => sum + Math.ceil(data.length / BUCKET_BYTES), 0);
      return this.#store.read(object, extents);
    }
    const key = keyIn(line, object.index);
    const waits: Promise<unknown>[] = [];
    const wanted = extents.map(({ offset, data }) => new Wanted(key, offset / BUCKET_BYTES, data));
    for (const run of wanted) store.read(run, waits);
    await (waits.length === 1 ? waits[0] : Promise.all(waits));
    // An erasure may have failed meanwhile.
    if (lines.of(object.generation)?.id !== key.line) return this.#store.read(object, extents);
    const missing = wanted.flatMap((run, position) => this.#missingOf(run, extents[position]!));
    if (missing.length > 0) await this.#store.read(object, missing);
  }

  #missingOf(run: Wanted, { data }: Extent): Extent[] {
    const missing: Extent[] = [];
    for (let bucket = run.first; bucket < run.end;) {
      const from = bucket;
      const isHit = run.has(bucket);
      while (bucket < run.end && run.has(bucket) === isHit) bucket++;
      this[isHit ? "hits" : "misses"] += bucket - from;
      const part = [from, bucket].map((edge) => (edge - run.first) * BUCKET_BYTES);
      if (!isHit) missing.push({ offset: from * BUCKET_BYTES, data: data.subarray(...part) });
    }
    return missing;
  }

  async write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    // The last checkpoint says that the line's owner wrote no more.
    if (this.#isClosed) throw notOwner(object);
    const { store, lines } = this.#partOf(object);
    for (const change of changes) {
      const line = lines.of(object.generation);
      if (!line?.hasData) break;
      const end = change.offset + ("data" in change ? change.data.length : change.length);
      store.forget(
        keyIn(line, object.index),
        Math.floor(change.offset / BUCKET_BYTES),
        Math.ceil(end / BUCKET_BYTES),
      );
    }
    await this.#store.write(object, changes);
  }

  flush(owner: Owner, index?: number): Promise<void> {
    return this.#store.flush(owner, index);
  }

  chunkStates(object: ObjectRef): Promise<Uint8Array> {
    return this.#store.chunkStates(object);
  }

  listObjects(generation: number): Promise<number[]> {
    return this.#store.listObjects(generation);
  }
}
