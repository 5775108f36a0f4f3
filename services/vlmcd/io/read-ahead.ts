/** Readers that are followed at once, for one client. */
const STREAM_COUNT = 4;
/** A run must be this long, and have this many reads, before it counts as sequential. */
const RUN_BYTES_MIN = 32 * 1024;
const READS_MIN = 3;
const WINDOW_BYTES_MIN = 128 * 1024;

/** Finds sequential readers among a client's reads, and asks for what lies ahead of each in a growing window. */
export class ReadAhead {
  // For each stream: where it began, where its next read would start, and how far it has been read ahead.
  readonly #starts = new Float64Array(STREAM_COUNT);
  readonly #ends = new Float64Array(STREAM_COUNT).fill(-1);
  readonly #aheads = new Float64Array(STREAM_COUNT);
  /** Counts up to `READS_MIN` with each read, and down whenever a read belongs to no stream. */
  readonly #credits = new Uint8Array(STREAM_COUNT);
  readonly #windowBytesMax: () => number;
  readonly #load: (offset: number, length: number) => void;
  #hand = 0;

  constructor(windowBytesMax: () => number, load: (offset: number, length: number) => void) {
    this.#windowBytesMax = windowBytesMax;
    this.#load = load;
  }

  note(offset: number, length: number): void {
    let stream = 0;
    while (stream < STREAM_COUNT && this.#ends[stream] !== offset) stream++;
    if (stream === STREAM_COUNT) return this.#begin(offset, length);
    const end = (this.#ends[stream] = offset + length);
    const runBytes = end - this.#starts[stream]!;
    const credit = (this.#credits[stream] = Math.min(READS_MIN, this.#credits[stream]! + 1));
    if (credit < READS_MIN - 1 || runBytes < RUN_BYTES_MIN) return;
    const windowBytes = Math.min(this.#windowBytesMax(), Math.max(WINDOW_BYTES_MIN, runBytes));
    const from = Math.max(end, this.#aheads[stream]!);
    if (from - end >= windowBytes / 2) return;
    this.#aheads[stream] = end + windowBytes;
    this.#load(from, end + windowBytes - from);
  }

  #begin(offset: number, length: number): void {
    const stream = (this.#hand = (this.#hand + 1) % STREAM_COUNT);
    if (this.#credits[stream]! > 0) return void this.#credits[stream]!--;
    this.#starts[stream] = offset;
    this.#ends[stream] = this.#aheads[stream] = offset + length;
  }
}
