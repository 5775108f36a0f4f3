import { BUCKET_BYTES, BUCKETS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import { hashOf, type ObjectKey } from "./record.ts";

/** This many neighbours that leave RAM in a row, unused, are taken for part of a scan. */
const SCAN_BUCKETS = 7;
// For each object: 12 bits of tag, how many of its buckets have come by, the length of the run, and its last bucket.
const [TAG_SHIFT, COUNT_SHIFT, COUNT_MASK, RUN_SHIFT, RUN_MASK] = [20, 9, 2047, 6, 7];
/** Only the low bits, so that a run survives large requests that finish out of order. */
const BUCKET_MASK = 63;
const OBJECTS_MIN = 256;

/** Keeps a scan off the flash the first time that it comes by. It remembers about a flash's worth of objects. */
export class ScanFilter {
  readonly objects: Uint32Array;

  constructor(entryCount: number) {
    this.objects = new Uint32Array(Math.max(OBJECTS_MIN, Math.ceil((2 * entryCount) / BUCKETS_PER_OBJECT)));
  }

  admits(key: ObjectKey, bucket: number): boolean {
    const slot = hashOf(key, 0, 1) % this.objects.length;
    const tag = (hashOf(key, 0, 2) >>> TAG_SHIFT) | 1;
    const seen = this.objects[slot]! >>> TAG_SHIFT === tag ? this.objects[slot]! : 0;
    const [formerCount, formerRun] = [(seen >>> COUNT_SHIFT) & COUNT_MASK, (seen >>> RUN_SHIFT) & RUN_MASK];
    const isNext = seen !== 0 && ((seen + 1 - bucket) & BUCKET_MASK) === 0;
    const run = isNext ? Math.min(SCAN_BUCKETS, formerRun + 1) : 0;
    const count = Math.min(BUCKETS_PER_OBJECT, formerCount + 1);
    this.objects[slot] =
      (tag << TAG_SHIFT) | (count << COUNT_SHIFT) | (run << RUN_SHIFT) | (bucket & BUCKET_MASK);
    return formerCount === BUCKETS_PER_OBJECT || run < SCAN_BUCKETS;
  }
}

const DAY_MS = 86_400_000;
/** What is not spent is saved up for this long. */
const SAVING_MS = DAY_MS / 24;

/** Admits buckets only while all that has been written, checkpoints too, is within a daily amount. */
export class WriteBudget {
  readonly #bytesPerMs: number;
  #allowedBytes = 0;
  #countedAtMs = performance.now() - SAVING_MS;

  constructor(bytesPerDay: number) {
    this.#bytesPerMs = bytesPerDay / DAY_MS;
  }

  admits(writtenBytes: number): boolean {
    const nowMs = performance.now();
    const earnedBytes = (nowMs - this.#countedAtMs) * this.#bytesPerMs;
    this.#allowedBytes = Math.min(
      this.#allowedBytes + earnedBytes,
      writtenBytes + SAVING_MS * this.#bytesPerMs,
    );
    this.#countedAtMs = nowMs;
    return writtenBytes + BUCKET_BYTES <= this.#allowedBytes;
  }
}
