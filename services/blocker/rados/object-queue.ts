import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import { type Change, dataBytesOf } from "../../common/contracts/object-store.ts";

/** Keeps the steps of one operation well below what a message to an OSD can count. */
const BATCH_CHANGES_MAX = 4096;

interface Batch {
  readonly changes: Change[];
  readonly done: Promise<void>;
  dataBytes: number;
}

const ignore = (): void => undefined;

/** Orders the calls on one object. Reads run side by side; writes that wait for one turn share it. */
export class ObjectQueue {
  /** Settle when the last write has, and when all calls have. They never reject. */
  #writes: Promise<unknown> = Promise.resolve();
  #calls: Promise<unknown> = this.#writes;
  /** The last call, if it is a write that has not begun. */
  #batch: Batch | undefined;

  read<T>(work: () => Promise<T>): Promise<T> {
    this.#batch = undefined;
    const result = this.#writes.then(work);
    const earlier = this.#calls;
    const afterEarlier = (): Promise<unknown> => earlier;
    this.#calls = result.then(afterEarlier, afterEarlier);
    return result;
  }

  write(changes: readonly Change[], work: (changes: readonly Change[]) => Promise<void>): Promise<void> {
    const dataBytes = dataBytesOf(changes);
    const waiting = this.#batch;
    if (
      waiting &&
      waiting.dataBytes + dataBytes <= OBJECT_BYTES &&
      waiting.changes.length + changes.length <= BATCH_CHANGES_MAX
    ) {
      waiting.changes.push(...changes);
      waiting.dataBytes += dataBytes;
      return waiting.done;
    }
    const done = this.#calls.then(() => {
      if (this.#batch === batch) this.#batch = undefined;
      return work(batch.changes);
    });
    const batch: Batch = (this.#batch = { changes: [...changes], dataBytes, done });
    this.#writes = this.#calls = done.catch(ignore);
    return done;
  }
}
