import type { BlockStore, Wanted } from "./block-store.ts";
import type { Medium } from "./medium.ts";
import { type BucketData, hasKey, isIntact, type ObjectKey, setOf, stampAt } from "./record.ts";
import { SET_WAYS } from "./set-index.ts";
import { SET_BYTES, Sets, WAY_BYTES, wayWith } from "./sets.ts";

/** With more changes waiting, it is cheaper to give a line up than to erase its buckets. */
const ERASURES_MAX = 8192;
/** Leaves buffers for the erasures, without which a line is given up. */
const READS_MAX = 224;
const ALL_WAYS = Array.from({ length: SET_WAYS }, (_, way) => way);
const ERASED = Buffer.alloc(512);

/** Keeps no index: every call reads the whole set that the bucket's hash names. */
export class SetStore implements BlockStore {
  readonly index = Buffer.alloc(0);
  readonly setBytes = 1;
  readonly entryCount: number;
  cursor = 0;
  readonly #medium: Medium;
  readonly #sets: Sets;
  readonly #onLostTrack: (key: ObjectKey) => void;

  #readCount = 0;

  static indexBytesFor(): number {
    return 0;
  }

  constructor(medium: Medium, offset: number, sizeBytes: number, onLostTrack: (key: ObjectKey) => void) {
    this.#medium = medium;
    this.#sets = new Sets(medium, offset, sizeBytes);
    this.entryCount = this.#sets.count * SET_WAYS;
    this.#onLostTrack = onLostTrack;
  }

  /** Shows `use` the set, and the way that has the key if one has. */
  #look(
    set: number,
    key: ObjectKey,
    bucket: number,
    use: (bytes: Buffer, way?: number) => void,
  ): Promise<boolean> {
    return this.#medium.read(this.#sets.offsetOf(set), SET_BYTES, (bytes) =>
      use(
        bytes,
        ALL_WAYS.find((way) => hasKey(bytes, way * WAY_BYTES, key, bucket)),
      ),
    );
  }

  read(wanted: Wanted, waits: Promise<unknown>[]): void {
    for (let bucket = wanted.first; bucket < wanted.end && this.#readCount < READS_MAX; bucket++) {
      const set = setOf(wanted.key, bucket, this.#sets.count);
      // It may hold what is about to be erased, and the store answers sooner than a queue of changes.
      if (this.#sets.isChanging(set)) continue;
      const use = (bytes: Buffer, way?: number): void => {
        if (way === undefined) return;
        if (isIntact(bytes, way * WAY_BYTES)) wanted.deliver(bucket, bytes, way * WAY_BYTES);
        else if (!this.#sets.isChanging(set)) this.#medium.counters.corruptions++;
      };
      this.#readCount++;
      waits.push(this.#look(set, wanted.key, bucket, use).then(() => this.#readCount--));
    }
  }

  put(key: ObjectKey, bucket: number, data: BucketData): boolean {
    if (!this.#sets.hasRoom) return false;
    const [set, record] = [setOf(key, bucket, this.#sets.count), wayWith(key, bucket, data)];
    this.#sets.change(set, async () => {
      let chosen: number | undefined;
      await this.#look(set, key, bucket, (bytes, way) => {
        const stamps = ALL_WAYS.map((other) => stampAt(bytes, other * WAY_BYTES));
        if (way === undefined) chosen = stamps.indexOf(Math.min(...stamps));
        else if (!isIntact(bytes, way * WAY_BYTES)) chosen = way;
      });
      if (chosen !== undefined) await this.#sets.write(set, chosen, record);
    });
    return true;
  }

  forget(key: ObjectKey, first: number, end: number): void {
    if (this.#sets.waitingCount + end - first > ERASURES_MAX) return this.#onLostTrack(key);
    for (let bucket = first; bucket < end; bucket++) {
      const set = setOf(key, bucket, this.#sets.count);
      this.#sets.change(set, async () => {
        let doomed: number[] = [];
        const wasRead = await this.#look(set, key, bucket, (bytes, found) => {
          // A key that was misread this time may be read well the next.
          const isIllegible = (way: number): boolean =>
            stampAt(bytes, way * WAY_BYTES) !== 0 && !isIntact(bytes, way * WAY_BYTES);
          doomed = ALL_WAYS.filter((way) => way === found || isIllegible(way));
        });
        let isErased = wasRead;
        for (const way of doomed) isErased &&= await this.#sets.write(set, way, ERASED);
        if (!isErased) this.#onLostTrack(key);
      });
    }
  }

  finishWrites(): Promise<void> {
    return this.#sets.finishWrites();
  }
}
