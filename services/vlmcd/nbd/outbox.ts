import type { Channel } from "./channel.ts";
import type { MemoryAccount } from "./memory.ts";

/** Room for the replies to some sixty 4 KiB reads. */
const BATCH_BYTES = 256 * 1024;

/** A connection's replies, in order, from when they are built until the socket has taken them. */
export class Outbox {
  /** When the write that the socket has not taken yet began; else Infinity. */
  stalledSinceMs = Infinity;
  /** Short replies are built in place here, from `batchEnd` on; then `batchEnd` is moved past them. */
  batch: Buffer | undefined;
  batchEnd = 0;

  readonly #channel: Channel;
  readonly #memory: MemoryAccount;
  #batchQueued = 0;
  #pieces: Buffer[] = [];
  #queuedLoans: Buffer[] = [];
  #writingLoans: Buffer[] = [];

  constructor(channel: Channel, memory: MemoryAccount) {
    this.#channel = channel;
    this.#memory = memory;
  }

  /** After `flush`: whether the socket has taken everything. */
  get isEmpty(): boolean {
    return this.stalledSinceMs === Infinity;
  }

  /** The batch, with room for `length` more bytes, unless memory is short. */
  batchWithRoom(length: number): Buffer | undefined {
    if (this.batch !== undefined) {
      if (this.batchEnd + length <= BATCH_BYTES) return this.batch;
      this.#retireBatch();
      this.flush();
    }
    return (this.batch = this.#memory.takeIfSpare(BATCH_BYTES));
  }

  /** Queues `piece`, and releases `loan` once it is sent. */
  send(piece: Buffer, loan?: Buffer): void {
    this.#queueBatch();
    this.#pieces.push(piece);
    if (loan !== undefined) this.#queuedLoans.push(loan);
    // The client can work on a long reply while the next is being built.
    if (piece.length >= BATCH_BYTES) this.flush();
  }

  /** Writes everything at once. While the socket is full, replies gather for the next write instead. */
  flush(): void {
    if (this.#channel.isClosed) this.#releaseWritten();
    if (!this.isEmpty) return;
    this.#retireBatch();
    const pieces = this.#pieces;
    if (pieces.length === 0 && this.#queuedLoans.length === 0) return;
    this.#pieces = [];
    this.#writingLoans = this.#queuedLoans;
    this.#queuedLoans = [];
    if (this.#channel.write(pieces, this.#onTaken)) this.#releaseWritten();
    else this.stalledSinceMs = performance.now();
  }

  readonly #onTaken = (): void => {
    this.#releaseWritten();
    this.#channel.wake();
  };

  #releaseWritten(): void {
    this.stalledSinceMs = Infinity;
    for (let loan; (loan = this.#writingLoans.pop());) this.#memory.release(loan);
  }

  #queueBatch(): void {
    if (this.batch === undefined || this.#batchQueued === this.batchEnd) return;
    this.#pieces.push(this.batch.subarray(this.#batchQueued, this.batchEnd));
    this.#batchQueued = this.batchEnd;
  }

  #retireBatch(): void {
    if (this.batch === undefined) return;
    this.#queueBatch();
    this.#queuedLoans.push(this.batch);
    this.batch = undefined;
    this.batchEnd = this.#batchQueued = 0;
  }
}
