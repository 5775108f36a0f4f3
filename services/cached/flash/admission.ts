import { BUCKET_BYTES, BUCKETS_PER_OBJECT } from "../../common/geometry.ts";
import { hashOf, type ObjectKey } from "./record.ts";

/** This many neighbours that leave RAM in a row, unused, are taken for part of a scan. */
const SCAN_BUCKETS = 7;
// For each object: 18 bits of tag, whether it has come by before, the length of the run, and its last bucket.
const [TAG_SHIFT, AGAIN, RUN_SHIFT, RUN_MASK, BUCKET_MASK] = [14, 1 << 13, 10, 7, BUCKETS_PER_OBJECT - 1];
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
    const seen = this.objects[slot]!;
    const isKnown = seen >>> TAG_SHIFT === tag;
    const [last, formerRun] = [seen & BUCKET_MASK, (seen >>> RUN_SHIFT) & RUN_MASK];
    // Requests that run side by side finish a little out of order, which is not a second pass.
    const isAgain =
      isKnown &&
      ((seen & AGAIN) !== 0 ||
        (bucket === 0 && last === BUCKET_MASK) ||
        last - bucket > BUCKETS_PER_OBJECT * 0.75);
    const run = isKnown && bucket === last + 1 ? Math.min(SCAN_BUCKETS, formerRun + 1) : 0;
    this.objects[slot] = (tag << TAG_SHIFT) | (isAgain ? AGAIN : 0) | (run << RUN_SHIFT) | bucket;
    return isAgain || run < SCAN_BUCKETS;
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
