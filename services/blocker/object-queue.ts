import { OBJECT_BYTES } from "../common/contracts/geometry.ts";
import { type Change, type ObjectRef, dataBytesOf } from "../common/contracts/object-store.ts";

/** Keeps the steps of one operation well below what a message to an OSD can count. */
const BATCH_CHANGES_MAX = 4096;

/** Writes that wait for the same turn, and so share its syncs. */
interface Batch {
  readonly owner: ObjectRef;
  readonly changes: Change[];
  dataBytes: number;
  done?: Promise<void>;
}

/** Orders the calls on one object. */
export class ObjectQueue {
  /** Settle when the last exclusive call has, and when all calls have. They never reject. */
  #exclusive: Promise<unknown> | undefined;
  #all: Promise<unknown> | undefined;
  /** The last call, if it is a write that has not taken its changes yet. */
  #batch: Batch | undefined;
  #callCount = 0;
  readonly #onIdle: (() => void) | undefined;

  constructor(onIdle?: () => void) {
    this.#onIdle = onIdle;
  }

  /** Runs beside other shared calls. */
  shared<T>(work: () => Promise<T>): Promise<T> {
    this.#batch = undefined;
    return this.#runAfter(this.#exclusive, work);
  }

  exclusive<T>(work: () => Promise<T>): Promise<T> {
    this.#batch = undefined;
    return this.#runAlone(work);
  }

  /** An exclusive call. The same owner's next writes join it until `work` takes the changes. */
  write(
    owner: ObjectRef,
    changes: readonly Change[],
    work: (take: () => readonly Change[]) => Promise<void>,
  ): Promise<void> {
    const dataBytes = dataBytesOf(changes);
    const waiting = this.#batch;
    if (
      waiting?.done &&
      waiting.owner.epoch === owner.epoch &&
      waiting.owner.attempt === owner.attempt &&
      waiting.dataBytes + dataBytes <= OBJECT_BYTES &&
      waiting.changes.length + changes.length <= BATCH_CHANGES_MAX
    ) {
      waiting.changes.push(...changes);
      waiting.dataBytes += dataBytes;
      return waiting.done;
    }
    const batch: Batch = (this.#batch = { owner, changes: [...changes], dataBytes });
    const take = (): readonly Change[] => {
      if (this.#batch === batch) this.#batch = undefined;
      return batch.changes;
    };
    return (batch.done = this.#runAlone(() => work(take)));
  }

  #runAlone<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#runAfter(this.#all, work);
    this.#exclusive = this.#all;
    return result;
  }

  #runAfter<T>(turn: Promise<unknown> | undefined, work: () => Promise<T>): Promise<T> {
    const earlier = this.#all;
    this.#callCount++;
    const result = turn ? turn.then(work) : work();
    const leave = (): Promise<unknown> | undefined => {
      if (--this.#callCount > 0) return earlier;
      this.#exclusive = this.#all = this.#batch = undefined;
      this.#onIdle?.();
      return undefined;
    };
    this.#all = result.then(leave, leave);
    return result;
  }
}
