import { mkdir, open, realpath, stat } from "node:fs/promises";
import { dirname } from "node:path";
import type { StoreStats } from "../../common/contracts/admin.ts";
import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import {
  type Change,
  type Extent,
  type FenceOptions,
  FROZEN,
  type ObjectId,
  type ObjectRef,
} from "../../common/contracts/object-store.ts";
import type { ObjectStatus, Space, StoredRecord } from "../../common/contracts/store.ts";
import type { Blocker } from "../blocker.ts";
import { ObjectQueue } from "../object-queue.ts";
import { StoreCounters } from "../store-counters.ts";
import { type Lane, LanePool } from "./lane.ts";
import type { OperationName, Operations, Spans } from "./operations.ts";
import { lockStore } from "./store-lock.ts";
import { type DiskOptions, ThreadLane } from "./thread-lane.ts";

/** Enough to keep several syncs in flight. Each thread costs about 12 MiB. */
const THREAD_COUNT = 4;

function keyOf(object: ObjectId): string {
  return `${object.generation}/${object.index}`;
}

// Callers may pass objects with more fields, which must not be copied to a thread.
function idOf({ generation, index }: ObjectId): ObjectId {
  return { generation, index };
}

function refOf({ generation, index, epoch, attempt, base }: ObjectRef): ObjectRef {
  return { generation, index, epoch, attempt, base };
}

/** Joins neighbours, so that a run of buckets is one system call and a whole chunk needs no copy-up. */
function toSpans(changes: readonly Change[]): Spans {
  const spans: number[] = [];
  let dataEnd = -1;
  for (const change of changes) {
    if (!("data" in change)) {
      spans.push(change.offset, -change.length);
      dataEnd = -1;
      continue;
    }
    if (change.offset === dataEnd) spans[spans.length - 1]! += change.data.length;
    else spans.push(change.offset, change.data.length);
    dataEnd = change.offset + change.data.length;
  }
  return Int32Array.from(spans);
}

/** Makes a directory, durably. */
async function makeDirectory(directory: string): Promise<void> {
  const firstMade = await mkdir(directory, { recursive: true });
  if (firstMade === undefined) return;
  for (let made = directory; made.length >= firstMade.length; made = dirname(made)) {
    const parent = await open(dirname(made));
    await parent.sync().finally(() => parent.close());
  }
}

/** Stores objects as sparse files in a directory. Several processes may share one. */
export class FileBlocker implements Blocker {
  readonly #directory: string;
  #unlock: (() => void) | undefined;
  readonly #lanes: LanePool;
  readonly #queues = new Map<string, ObjectQueue>();
  readonly #counters = new StoreCounters();

  /** `directory` is absolute, and is made a store if it is not one. */
  static async open(directory: string, options: DiskOptions = {}): Promise<FileBlocker> {
    try {
      await makeDirectory(directory);
      return await FileBlocker.onLanes(
        Array.from({ length: THREAD_COUNT }, () => new ThreadLane(directory, options)),
        directory,
      );
    } catch (error) {
      const { code, message } = toArchipelagoError(error);
      throw new ArchipelagoError(code, `cannot use ${directory} as the store: ${message}`);
    }
  }

  static async onLanes(lanes: readonly Lane[], directory = ""): Promise<FileBlocker> {
    const blocker = new FileBlocker(lanes, directory);
    try {
      await blocker.#call("prepare");
      // So that no request waits for a thread to start.
      await Promise.all(lanes.map(() => blocker.space()));
    } catch (error) {
      await blocker.close();
      throw error;
    }
    return blocker;
  }

  private constructor(lanes: readonly Lane[], directory: string) {
    this.#directory = directory;
    this.#lanes = new LanePool(lanes);
  }

  stats(): StoreStats {
    return this.#counters.stats;
  }

  /** A copy at this path has another inode, and a cloned filesystem has another path. */
  async identity(): Promise<string> {
    return `${(await stat(this.#directory, { bigint: true })).ino}/${await realpath(this.#directory)}`;
  }

  hold(kind: "shared" | "exclusive"): Promise<void> {
    return new Promise((resolve) => resolve(void (this.#unlock = lockStore(this.#directory, kind))));
  }

  async close(): Promise<void> {
    await this.#lanes.close();
    this.#unlock?.();
  }

  #onLane<T>(work: (lane: Lane) => Promise<T>): Promise<T> {
    return this.#counters.countingErrors(this.#lanes.use(work));
  }

  #call<Name extends OperationName>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<ReturnType<Operations[Name]>> {
    return this.#onLane((lane) => lane.call(name, ...args));
  }

  #queueOf(object: ObjectId): ObjectQueue {
    const key = keyOf(object);
    let queue = this.#queues.get(key);
    if (!queue) this.#queues.set(key, (queue = new ObjectQueue(() => this.#queues.delete(key))));
    return queue;
  }

  /** Reads too run alone, since each takes the file's lock. */
  #inTurn<T>(object: ObjectId, work: (lane: Lane) => Promise<T>): Promise<T> {
    return this.#queueOf(object).exclusive(() => this.#onLane(work));
  }

  fence(generation: number, epoch: number, options?: FenceOptions): Promise<void> {
    return this.#call("fence", generation, epoch, options?.attempt);
  }

  read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    const work = async (lane: Lane): Promise<void> => {
      await lane.call("read", refOf(object), toSpans(extents));
      let staged = 0;
      for (const { data } of extents) staged += lane.staging.copy(data, 0, staged, staged + data.length);
      this.#counters.noteRead(staged);
    };
    return object.epoch === FROZEN ? this.#onLane(work) : this.#inTurn(object, work);
  }

  write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    const work = async (lane: Lane, batch: readonly Change[]): Promise<void> => {
      let staged = 0;
      for (const change of batch) if ("data" in change) staged += change.data.copy(lane.staging, staged);
      await lane.call("write", refOf(object), toSpans(batch));
      this.#counters.noteWrite(staged);
    };
    return this.#queueOf(object).write(object, changes, (take) => this.#onLane((lane) => work(lane, take())));
  }

  /** Every answered write is durable already. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  chunkStates(object: ObjectRef): Promise<Uint8Array> {
    return this.#inTurn(object, (lane) => lane.call("chunkStates", refOf(object)));
  }

  listObjects(generation: number): Promise<number[]> {
    return this.#call("listObjects", generation);
  }

  readRecord(name: string, knownVersion: number): Promise<StoredRecord> {
    return this.#call("readRecord", name, knownVersion);
  }

  swapRecord(name: string, expectedVersion: number, data: Uint8Array): Promise<boolean> {
    return this.#call("swapRecord", name, expectedVersion, data);
  }

  writeBlob(name: string, data: Uint8Array): Promise<void> {
    return this.#call("writeBlob", name, data);
  }

  readBlob(name: string, offset: number, length?: number): Promise<Uint8Array> {
    return this.#call("readBlob", name, offset, length);
  }

  listBlobs(): Promise<string[]> {
    return this.#call("listBlobs");
  }

  removeBlob(name: string): Promise<number> {
    return this.#call("removeBlob", name);
  }

  listGenerations(): Promise<number[]> {
    return this.#call("listGenerations");
  }

  statObject(object: ObjectId, live: boolean): Promise<ObjectStatus | undefined> {
    return this.#inTurn(object, (lane) => lane.call("statObject", idOf(object), live));
  }

  prune(object: ObjectId, keep: bigint): Promise<number> {
    return this.#inTurn(object, (lane) => lane.call("prune", idOf(object), keep));
  }

  removeGeneration(generation: number): Promise<number> {
    return this.#call("removeGeneration", generation);
  }

  space(): Promise<Space> {
    return this.#call("space");
  }
}
