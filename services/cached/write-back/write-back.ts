import { type ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import { notOwner, type ObjectRef, type ObjectStore } from "../../common/contracts/object-store.ts";
import { settleAll } from "../../common/platform/concurrency.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { CachedGeneration, CachedObject } from "../cached-object.ts";
import type { BucketTable } from "../pool/bucket-table.ts";
import { NONE } from "../pool/index-list.ts";

/** Above this share of the slots or of the objects, write-back does not wait for age. */
const BACKGROUND_RATIO = 0.5;
/** Write-backs in flight. A read that misses queues behind these in the store, so they are few. */
const WIDTH_BY_AGE = 1;
const WIDTH_UNDER_PRESSURE = 4;
/** How often ages are checked and failures tried again. */
const TICK_MS = 1000;
const FLUSH_STREAK_MIN = 3;

function isUrgent({ dirtyBuckets, dirtyBucketsMax, mirror }: CachedGeneration): boolean {
  return dirtyBuckets > dirtyBucketsMax * BACKGROUND_RATIO || (dirtyBuckets > 0 && mirror?.crowded === true);
}

/** Moves dirty buckets to the store: on demand, by age, and when there are too many. */
export class WriteBack {
  readonly #table: BucketTable;
  readonly #store: ObjectStore;
  readonly #ageMs: number;
  readonly #log: Logger;
  readonly #onProgress: () => void;
  readonly #timer: NodeJS.Timeout;
  /** Objects whose last write-back failed, with perhaps some that have been dropped since. */
  readonly #failed = new Set<CachedObject>();
  /** Generations that may be near their own limit, or their mirror's. */
  readonly #urgent = new Set<CachedGeneration>();
  readonly #running = new Set<Promise<unknown>>();
  readonly #backgroundSlots: number;
  readonly #backgroundObjects: number;
  #backgroundCount = 0;
  #stopped = false;

  constructor(table: BucketTable, store: ObjectStore, ageMs: number, log: Logger, onProgress: () => void) {
    this.#table = table;
    this.#store = store;
    this.#ageMs = ageMs;
    this.#log = log;
    this.#onProgress = onProgress;
    this.#backgroundSlots = table.pool.slotCount * BACKGROUND_RATIO;
    this.#backgroundObjects = table.pool.header.objectCount * BACKGROUND_RATIO;
    this.#timer = setInterval(() => this.retryFailed(), Math.min(TICK_MS, Math.max(ageMs, 10))).unref();
  }

  /** Resolves once nothing reads the pool any more. */
  async stop(): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#timer);
    while (this.#running.size > 0) await Promise.all(this.#running);
  }

  /** Whether the store has refused all that it could be sent, of one generation or of all. */
  isBlocked(generation?: CachedGeneration): boolean {
    const owned = generation
      ? [generation]
      : [...this.#table.generations.values()].filter(({ role }) => role === "owner");
    const failedCount = this.#failedObjects(generation).length;
    return (
      failedCount > 0 && failedCount === owned.reduce((sum, { dirtyObjects }) => sum + dirtyObjects.size, 0)
    );
  }

  #failedObjects(generation?: CachedGeneration): CachedObject[] {
    return [...this.#failed].filter(
      (object) => object.failure && object.generation === (generation ?? object.generation),
    );
  }

  /** Fails with the store's error, unless it takes data again. */
  async probe(generation?: CachedGeneration): Promise<void> {
    const [object] = this.#failedObjects(generation);
    if (object) await this.flushObject(object);
    this.retryFailed();
  }

  retryFailed(): void {
    for (const object of this.#failed) {
      if (object.failure) this.#table.queueWriteBack(object);
      else this.#failed.delete(object);
    }
    this.#pump();
  }

  /** Called after every write. */
  noteWrite(object: CachedObject): void {
    const { generation } = object;
    // A journal or a database flushes after each write. Starting now hides that flush's trip from the client.
    if (++generation.writesSinceFlush === 1 && generation.flushStreak >= FLUSH_STREAK_MIN) {
      this.flushObject(object).catch(() => undefined);
    }
    this.notePressure(generation);
  }

  notePressure(generation: CachedGeneration): void {
    const urgent = isUrgent(generation);
    if (urgent) this.#urgent.add(generation);
    if (this.#backgroundCount < WIDTH_UNDER_PRESSURE && (urgent || this.#underPressure)) this.#pump();
  }

  get #underPressure(): boolean {
    return (
      this.#table.pinnedSlots > this.#backgroundSlots ||
      this.#table.dirtyObjectCount > this.#backgroundObjects
    );
  }

  /** The object to write next, if it is time for one. Urgent generations take turns. */
  #pick(): CachedObject | undefined {
    const queue = this.#table.awaitingWriteBack;
    for (const generation of [...this.#urgent]) {
      this.#urgent.delete(generation);
      if (!isUrgent(generation)) continue;
      this.#urgent.add(generation);
      for (const object of generation.dirtyObjects) if (queue.has(object.id)) return object;
    }
    if (queue.first === NONE) return undefined;
    const oldest = this.#table.objectById(queue.first);
    const due = oldest.failure !== undefined || performance.now() - oldest.dirtySinceMs >= this.#ageMs;
    return this.#underPressure || (due && this.#backgroundCount < WIDTH_BY_AGE) ? oldest : undefined;
  }

  #pump(): void {
    while (this.#backgroundCount < WIDTH_UNDER_PRESSURE && !this.#stopped) {
      const object = this.#pick();
      if (!object) return;
      this.#table.awaitingWriteBack.remove(object.id);
      this.#backgroundCount++;
      const next = (): void => {
        this.#backgroundCount--;
        this.#pump();
      };
      // A failure is kept in the object.
      this.flushObject(object).then(next, next);
    }
  }

  flushGeneration(generation: CachedGeneration): Promise<void> {
    generation.flushStreak = generation.writesSinceFlush === 1 ? generation.flushStreak + 1 : 0;
    generation.writesSinceFlush = 0;
    return settleAll([...generation.dirtyObjects].map((object) => this.flushObject(object)));
  }

  /** Resolves once the store has every bucket of the object that is dirty now, or a newer version of it. */
  flushObject(object: CachedObject): Promise<void> {
    if (object.writing?.version === object.version) return object.writing.done;
    return (object.nextWriteBack ??= this.inTurn(object, () =>
      object.generation.limitWriteBacks(() => this.#write(object)),
    ));
  }

  /** Runs a mutation of the object in the store after all earlier ones, so that none overtakes another. */
  inTurn(object: CachedObject, mutate: () => Promise<void>): Promise<void> {
    this.#table.hold(object);
    const result = object.mutations ? object.mutations.then(mutate) : mutate();
    const leave = (): void => {
      if (object.mutations === turn) object.mutations = undefined;
      this.#running.delete(turn);
      this.#table.release(object);
      this.#onProgress();
    };
    const turn: Promise<void> = result.then(leave, leave);
    object.mutations = turn;
    this.#running.add(turn);
    return result;
  }

  async #write(object: CachedObject): Promise<void> {
    const done = object.nextWriteBack!;
    object.nextWriteBack = undefined;
    if (object.dirtyBuckets === 0) return;
    const { generation, index, base } = object;
    const ref: ObjectRef = {
      generation: generation.id,
      index,
      epoch: generation.epoch,
      volume: generation.volume,
      base,
    };
    if (generation.role !== "owner") throw notOwner(ref);
    const batch = this.#table.beginWriteBack(object);
    object.writing = { version: object.version, done };
    try {
      await this.#store.write(ref, batch.extents);
    } catch (error) {
      this.#table.endWriteBack(object, batch, false);
      if (object.dirtyBuckets === 0) return;
      throw this.#noteFailure(object, ref, toArchipelagoError(error));
    } finally {
      object.writing = undefined;
    }
    this.#table.endWriteBack(object, batch, true);
    object.failure = undefined;
    this.#failed.delete(object);
    if (!object.dropped) generation.mirror?.noteWritten(this.#table.unwrittenBuckets(object));
    // Writes that came while it counted as failed did not queue it.
    if (object.dirtyBuckets > 0 && !object.nextWriteBack) this.#table.queueWriteBack(object);
  }

  #noteFailure(object: CachedObject, ref: ObjectRef, error: ArchipelagoError): ArchipelagoError {
    const { generation } = object;
    if (!generation.isOwnedBy(ref.epoch)) {
      this.#table.queueWriteBack(object);
    } else if (error.code === "fenced") {
      // There is a newer owner, here or elsewhere. Nothing more is taken in or served for this one.
      this.#table.assign(generation, ref.epoch, "none", 0);
    } else {
      if (this.#failed.size === 0)
        this.#log.error({ error: error.message }, "write-back fails; the data stays in the cache");
      object.failure = error;
      this.#failed.add(object);
      this.#table.awaitingWriteBack.remove(object.id);
    }
    return error;
  }
}
