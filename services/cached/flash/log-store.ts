import { NONE } from "../pool/index-list.ts";
import type { BlockStore, Wanted } from "./block-store.ts";
import { PAGE_BYTES, roundDown, roundUp } from "./device.ts";
import { LOG_SET_BYTES, LOG_WAYS, LogIndex } from "./log-index.ts";
import type { Medium } from "./medium.ts";
import {
  type BucketData,
  encodeRecord,
  hasKey,
  isIntact,
  keyAt,
  type ObjectKey,
  RECORD_BYTES,
} from "./record.ts";

const SEGMENT_BYTES_MAX = 1024 * 1024;
const SEGMENTS_MIN = 16;
/** Segments in RAM on their way to the device. With more, buckets are dropped. */
const UNWRITTEN_MAX = 8;
/** The records of one read fit in 256 KiB. */
const RUN_MAX = 60;
/** Keeping more of a reclaimed segment would wear the flash for too little new data. */
const KEPT_SHARE = 1 / 4;
/** A place is a record's number, and above that the low bits of its lap round the log. */
const LAP_UNIT = 2 ** 30;
const LAPS = 4;

interface Segment {
  /** Counts all segments ever begun. */
  readonly serial: number;
  readonly buffer: Buffer;
  count: number;
  /** Its former contents have been read, and its earlier writes made. */
  ready: Promise<unknown>;
}

/** Packs buckets into segments, and writes those round the device in order. */
export class LogStore implements BlockStore {
  readonly index: Buffer;
  readonly setBytes = LOG_SET_BYTES;
  readonly entryCount: number;
  /** The serial of the next segment to begin. */
  cursor = 0;
  readonly #medium: Medium;
  readonly #entries: LogIndex;
  readonly #offset: number;
  readonly #segmentBytes: number;
  readonly #segmentCount: number;
  readonly #perSegment: number;
  /** By their numbers on the device. */
  readonly #unwritten = new Map<number, Segment>();
  #open: Segment | undefined;

  static indexBytesFor(sizeBytes: number): number {
    return Math.floor(sizeBytes / RECORD_BYTES / LOG_WAYS) * LOG_SET_BYTES;
  }

  constructor(medium: Medium, offset: number, sizeBytes: number) {
    this.#medium = medium;
    this.#offset = offset;
    this.#segmentBytes = Math.min(SEGMENT_BYTES_MAX, roundDown(sizeBytes / SEGMENTS_MIN, PAGE_BYTES));
    this.#segmentCount = Math.floor(sizeBytes / this.#segmentBytes);
    this.#perSegment = Math.floor(this.#segmentBytes / RECORD_BYTES);
    this.index = medium.device.allocate(LogStore.indexBytesFor(sizeBytes));
    this.entryCount = (this.index.length / LOG_SET_BYTES) * LOG_WAYS;
    this.#entries = new LogIndex(this.index);
  }

  #placeOf(serial: number, slot: number): number {
    const lap = Math.floor(serial / this.#segmentCount) % LAPS;
    return lap * LAP_UNIT + (serial % this.#segmentCount) * this.#perSegment + slot;
  }

  #segmentOf(place: number): number {
    return Math.floor((place % LAP_UNIT) / this.#perSegment);
  }

  #startOf(place: number): number {
    return ((place % LAP_UNIT) % this.#perSegment) * RECORD_BYTES;
  }

  /** The entry of a bucket that the log has not come round to since. */
  #find(key: ObjectKey, bucket: number): number {
    const entry = this.#entries.find(key, bucket);
    if (entry === NONE) return NONE;
    const place = this.#entries.placeOf(entry);
    const lap = Math.floor((this.cursor - 1 - this.#segmentOf(place)) / this.#segmentCount);
    return lap % LAPS === Math.floor(place / LAP_UNIT) ? entry : NONE;
  }

  read(wanted: Wanted, waits: Promise<unknown>[]): void {
    const { key, end } = wanted;
    for (let next = wanted.first; next < end;) {
      const first = next++;
      const entry = this.#find(key, first);
      if (entry === NONE) continue;
      const place = this.#entries.placeOf(entry);
      const segment = this.#segmentOf(place);
      const unwritten = this.#unwritten.get(segment);
      if (unwritten) {
        this.#deliver(wanted, first, place, unwritten.buffer, this.#startOf(place));
        continue;
      }
      // Neighbours that were written together have places in a row, which is all the length that is kept.
      for (
        ;
        next < end && next - first < RUN_MAX && this.#segmentOf(place + next - first) === segment;
        next++
      ) {
        const other = this.#entries.find(key, next);
        if (other === NONE || this.#entries.placeOf(other) !== place + next - first) break;
      }
      const count = next - first;
      const offset = this.#offset + segment * this.#segmentBytes + this.#startOf(place);
      const deliverAll = (bytes: Buffer, start: number): void => {
        for (let done = 0; done < count; done++)
          this.#deliver(wanted, first + done, place + done, bytes, start + done * RECORD_BYTES);
      };
      waits.push(
        this.#medium.read(offset, count * RECORD_BYTES, deliverAll, () =>
          this.forget(key, first, first + count),
        ),
      );
    }
  }

  #deliver(wanted: Wanted, bucket: number, place: number, bytes: Buffer, at: number): void {
    const entry = this.#find(wanted.key, bucket);
    // It has been forgotten or written over while it was being read.
    if (entry === NONE || this.#entries.placeOf(entry) !== place) return;
    const isWhole = isIntact(bytes, at);
    if (isWhole && hasKey(bytes, at, wanted.key, bucket)) {
      wanted.deliver(bucket, bytes, at);
      return this.#entries.touch(entry);
    }
    if (!isWhole) this.#medium.counters.corruptions++;
    // Or `put` would take the bucket for present.
    this.#entries.clear(entry);
  }

  put(key: ObjectKey, bucket: number, data: BucketData): boolean {
    const segment = this.#find(key, bucket) === NONE ? this.#withRoom() : undefined;
    if (!segment) return false;
    encodeRecord(segment.buffer, segment.count * RECORD_BYTES, key, bucket, data);
    this.#entries.add(key, bucket, this.#placeOf(segment.serial, segment.count++));
    return true;
  }

  forget(key: ObjectKey, first: number, end: number): void {
    for (let bucket = first; bucket < end; bucket++) {
      const entry = this.#entries.find(key, bucket);
      if (entry !== NONE) this.#entries.clear(entry);
    }
  }

  #withRoom(): Segment | undefined {
    const full = this.#open;
    if (full && full.count < this.#perSegment) return full;
    if (full) void this.#write(full).then(() => this.#retire(full));
    this.#open = undefined;
    const number = this.cursor % this.#segmentCount;
    const hasRoom = this.#unwritten.size < UNWRITTEN_MAX && !this.#unwritten.has(number);
    const buffer = hasRoom ? this.#medium.takeBuffer(this.#segmentBytes) : undefined;
    if (!buffer) return undefined;
    const serial = this.cursor++;
    const segment = (this.#open = {
      serial,
      buffer,
      count: 0,
      ready: this.#reclaim(serial - this.#segmentCount),
    });
    this.#unwritten.set(number, segment);
    return segment;
  }

  #offsetOf(serial: number): number {
    return this.#offset + (serial % this.#segmentCount) * this.#segmentBytes;
  }

  #write(segment: Segment): Promise<unknown> {
    const { serial, buffer } = segment;
    return (segment.ready = segment.ready.then(async () => {
      const { count } = segment;
      const sectors = buffer.subarray(0, roundUp(count * RECORD_BYTES, PAGE_BYTES));
      if (await this.#medium.writeSectors(sectors, this.#offsetOf(serial))) return;
      // What the device has there may be an older version.
      for (const { entry } of this.#entriesIn(buffer, serial, count)) this.#entries.clear(entry);
    }));
  }

  #retire({ serial, buffer }: Segment): void {
    this.#unwritten.delete(serial % this.#segmentCount);
    this.#medium.giveBack(buffer);
  }

  /** The records of a segment that the index still leads to. */
  *#entriesIn(bytes: Buffer, serial: number, count: number): Generator<{ entry: number; at: number }> {
    for (let slot = 0; slot < count; slot++) {
      const key = keyAt(bytes, slot * RECORD_BYTES);
      const entry = this.#entries.find(key, key.bucket);
      if (entry !== NONE && this.#entries.placeOf(entry) === this.#placeOf(serial, slot))
        yield { entry, at: slot * RECORD_BYTES };
    }
  }

  /** An entry this old that is in the newer half of its set has been read since it was written. */
  #reclaim(serial: number): Promise<unknown> {
    if (serial < 0) return Promise.resolve();
    return this.#medium.read(this.#offsetOf(serial), this.#segmentBytes, (bytes) => {
      const hottestFirst = [...this.#entriesIn(bytes, serial, this.#perSegment)].sort(
        (a, b) => this.#entries.rankOf(a.entry) - this.#entries.rankOf(b.entry),
      );
      const kept = new Set(hottestFirst.slice(0, Math.ceil(this.#perSegment * KEPT_SHARE)));
      for (const record of hottestFirst.sort((a, b) => a.at - b.at)) {
        const { entry, at } = record;
        const segment = kept.has(record) && this.#entries.rankOf(entry) < LOG_WAYS / 2 && this.#withRoom();
        if (segment) {
          bytes.copy(segment.buffer, segment.count * RECORD_BYTES, at, at + RECORD_BYTES);
          this.#entries.move(entry, this.#placeOf(segment.serial, segment.count++));
        } else {
          this.#entries.clear(entry);
        }
      }
    });
  }

  async finishWrites(): Promise<void> {
    if (this.#open) void this.#write(this.#open);
    await Promise.all([...this.#unwritten.values()].map(({ ready }) => ready));
  }
}
