import { createHash } from "node:crypto";
import type { CheckedDisk } from "./checked-disk.ts";
import { until } from "./wait.ts";

const QUEUE_DEPTH = 8;
const REQUEST_BLOCKS_MAX = 24;

/** Keeps a disk's queue full of writes, with some zeroes, FUA and flushes, from now until `stop`. */
export class RandomWriter {
  readonly #disk: CheckedDisk;
  readonly #seed: number;
  readonly #inFlight = new Set<{ first: number; end: number }>();
  readonly #lanes: Promise<void>[];
  #spanBytes: number;
  #drawCount = 0;
  #answeredCount = 0;
  #isStopping = false;
  #failure: unknown;

  constructor(disk: CheckedDisk, seed: number) {
    this.#disk = disk;
    this.#seed = seed;
    this.#spanBytes = disk.client.sizeBytes;
    this.#lanes = Array.from({ length: QUEUE_DEPTH }, () =>
      this.#run().catch((error) => void (this.#failure ??= error)),
    );
  }

  /** Waits for `count` more answers. Throws if a request has failed. */
  async progress(count: number): Promise<void> {
    const goal = this.#answeredCount + count;
    await until(`${count} more answers`, () => this.#failure || this.#answeredCount >= goal);
    if (this.#failure) throw this.#failure;
  }

  /** Keeps further requests to the start of the disk, so that they cannot cover up a loss in the rest. */
  confineTo(bytes: number): void {
    this.#spanBytes = bytes;
  }

  /** Waits for the requests in flight. Throws if any request has failed. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    await Promise.all(this.#lanes);
    if (this.#failure) throw this.#failure;
  }

  async #run(): Promise<void> {
    const { blockBytes } = this.#disk.oracle;
    while (!this.#isStopping) {
      const range = this.#idleRange();
      this.#inFlight.add(range);
      await this.#change(range.first * blockBytes, (range.end - range.first) * blockBytes);
      this.#inFlight.delete(range);
      this.#answeredCount++;
    }
  }

  #change(offset: number, length: number): Promise<void> {
    const perMille = this.#below(1000);
    if (perMille < 3) return this.#disk.flush();
    if (perMille < 80) return this.#disk.zero(offset, length);
    return this.#disk.write(offset, length, { fua: perMille < 90 });
  }

  #idleRange(): { first: number; end: number } {
    const blockCount = this.#spanBytes / this.#disk.oracle.blockBytes;
    for (;;) {
      const first = this.#below(blockCount);
      const length = this.#below(2) === 0 ? 1 : 1 + this.#below(REQUEST_BLOCKS_MAX);
      const end = Math.min(blockCount, first + length);
      if ([...this.#inFlight].every((other) => other.end <= first || end <= other.first))
        return { first, end };
    }
  }

  #below(limit: number): number {
    return createHash("sha1").update(`${this.#seed}/${this.#drawCount++}`).digest().readUInt32BE() % limit;
  }
}
