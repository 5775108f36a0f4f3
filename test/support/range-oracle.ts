/** `process`: every answered write must survive. `power`: every flushed one. */
export type Crash = "process" | "power";

/** A request that has been sent. Call `answered` if and when it succeeds. */
export interface Pending {
  answered(): void;
}

interface Version {
  /** Unique to the write that made it, or `ZEROS`. */
  readonly stamp: number;
  /** On the oracle's own clock; Infinity until it is answered. */
  answeredAt: number;
  readonly durable: boolean;
}

const ZEROS = 0;
const REPORTED_BLOCKS_MAX = 8;

/**
 * Knows what each block of one volume, zero at first, may hold after a crash: a version between the
 * last that was promised and the last that was sent. It supplies the data to write, in which every
 * 12 bytes name the volume, the block and the write, so that misplaced and torn blocks show too.
 * Changes to one block must not be in flight together, because nothing orders those.
 */
export class RangeOracle {
  readonly blockBytes: number;
  readonly #volumeTag: number;
  readonly #histories = new Map<number, Version[]>();
  #clock = 0;
  #flushedUpTo = 0;

  /** Give each volume of a test its own `volumeTag`. */
  constructor({ blockBytes = 4096, volumeTag = 1 } = {}) {
    this.blockBytes = blockBytes;
    this.#volumeTag = volumeTag;
  }

  /** `durable` is for FUA and write-through. */
  write(offset: number, length: number, { durable = false } = {}): Pending & { readonly data: Buffer } {
    const stamp = ++this.#clock;
    const data = Buffer.concat(this.#blocksOf(offset, length).map((block) => this.#contentOf(block, stamp)));
    return { data, ...this.#change(offset, length, { stamp, answeredAt: Infinity, durable }) };
  }

  zero(offset: number, length: number, { durable = false } = {}): Pending {
    return this.#change(offset, length, { stamp: ZEROS, answeredAt: Infinity, durable });
  }

  /** Covers what was answered before it was sent. */
  flush(): Pending {
    const sentAt = this.#clock;
    return { answered: () => void (this.#flushedUpTo = Math.max(this.#flushedUpTo, sentAt)) };
  }

  /**
   * A snapshot is like a power cut after a flush. `answered` gives its own oracle, to be checked with
   * `power`, which knows nothing of later writes.
   */
  snapshot(): { answered(): RangeOracle } {
    const sentAt = this.#clock;
    return {
      answered: () => {
        const frozen = new RangeOracle({ blockBytes: this.blockBytes, volumeTag: this.#volumeTag });
        frozen.#clock = this.#clock;
        frozen.#flushedUpTo = sentAt;
        for (const [block, history] of this.#histories) {
          frozen.#histories.set(
            block,
            history.map((version) => ({ ...version, durable: false })),
          );
        }
        return frozen;
      },
    };
  }

  /**
   * Throws unless `data`, read at `offset` with no change in flight, is allowed after `crash`. What
   * was read then counts as answered, so that a later check notices a block that changes by itself.
   */
  check(crash: Crash, data: Buffer, offset = 0): void {
    const faults: string[] = [];
    for (const block of this.#blocksOf(offset, data.length)) {
      const start = block * this.blockBytes - offset;
      const fault = this.#checkBlock(crash, block, data.subarray(start, start + this.blockBytes));
      if (fault) faults.push(`block ${block} ${fault}`);
    }
    if (faults.length > 0) {
      const examples = faults.slice(0, REPORTED_BLOCKS_MAX).join("\n");
      throw new Error(`${faults.length} wrong blocks after a ${crash} crash:\n${examples}`);
    }
  }

  #checkBlock(crash: Crash, block: number, content: Buffer): string | undefined {
    const stamp = content.readUInt32BE(8);
    if (!content.equals(this.#contentOf(block, stamp))) {
      return `is torn or foreign: it starts ${content.toString("hex", 0, 12)} (volume, block, write)`;
    }
    const history = this.#historyOf(block);
    const allowed = history.slice(history.findLastIndex((version) => this.#survives(crash, version)));
    // Zeros can occur twice. The older is the weaker claim about what is durable.
    const found = allowed.find((version) => version.stamp === stamp);
    if (!found) {
      const names = allowed.map((version) => nameOf(version.stamp)).join(" or ");
      return `holds ${nameOf(stamp)}, but should hold ${names}`;
    }
    if (crash === "power") {
      this.#histories.set(block, [{ stamp, answeredAt: 0, durable: true }]);
    } else if (found.answeredAt === Infinity) {
      history.push({ stamp, answeredAt: ++this.#clock, durable: false });
    } else {
      history.length = history.indexOf(found) + 1;
    }
    return undefined;
  }

  #survives(crash: Crash, { answeredAt, durable }: Version): boolean {
    return crash === "process" || durable ? answeredAt !== Infinity : answeredAt <= this.#flushedUpTo;
  }

  #change(offset: number, length: number, version: Version): Pending {
    for (const block of this.#blocksOf(offset, length)) this.#historyOf(block).push(version);
    return { answered: () => void (version.answeredAt = ++this.#clock) };
  }

  #historyOf(block: number): Version[] {
    const history = this.#histories.get(block) ?? [{ stamp: ZEROS, answeredAt: 0, durable: true }];
    this.#histories.set(block, history);
    return history;
  }

  #contentOf(block: number, stamp: number): Buffer {
    if (stamp === ZEROS) return Buffer.alloc(this.blockBytes);
    const label = Buffer.alloc(12);
    label.writeUInt16BE(this.#volumeTag, 0);
    label.writeUIntBE(block, 2, 6);
    label.writeUInt32BE(stamp, 8);
    return Buffer.alloc(this.blockBytes, label);
  }

  #blocksOf(offset: number, length: number): number[] {
    if (offset % this.blockBytes !== 0 || length % this.blockBytes !== 0 || length === 0) {
      throw new RangeError(`${length} bytes at ${offset} are not whole blocks of ${this.blockBytes}`);
    }
    return Array.from({ length: length / this.blockBytes }, (_, index) => offset / this.blockBytes + index);
  }
}

function nameOf(stamp: number): string {
  return stamp === ZEROS ? "zeros" : `write ${stamp}`;
}
