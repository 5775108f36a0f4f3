import { Arena } from "./arena.ts";
import {
  CONNECTION_BYTES_MAX,
  CONNECTION_LOANS_MAX,
  RESERVE_BYTES,
  RESERVE_CONNECTION_BYTES_MAX,
  RESERVE_LOANS_MAX,
  SHARED_BYTES,
  SHARED_LOANS_MAX,
  SLICE_BYTES,
} from "./limits.ts";

/** What all connections draw on. Every running request holds a loan, so this bounds their number too. */
export class ServerMemory {
  readonly shared = new Arena(SHARED_BYTES, SHARED_LOANS_MAX);
  readonly reserve = new Arena(RESERVE_BYTES, RESERVE_LOANS_MAX);
  /** Served in order of arrival, or small requests would overtake a large one for ever. */
  readonly waiting = new Set<MemoryAccount>();

  get firstWaiting(): MemoryAccount | undefined {
    return this.waiting.size === 0 ? undefined : this.waiting.values().next().value;
  }
}

/** One connection's share of the server's memory. */
export class MemoryAccount {
  readonly #server: ServerMemory;
  readonly #wake: () => void;
  #heldBytes = 0;
  #loans = 0;
  #refused = false;

  /** `wake` says that a refused `take` is worth repeating. It must not repeat it synchronously. */
  constructor(server: ServerMemory, wake: () => void) {
    this.#server = server;
    this.#wake = wake;
  }

  /** For memory that the caller can do without: it does not queue. */
  takeIfSpare(length: number): Buffer | undefined {
    if (this.#server.waiting.size > 0 || !this.#isWithinShare(length)) return undefined;
    return this.#record(this.#server.shared.take(length));
  }

  /** After a refusal the caller either tries again when woken, or calls `stopWaiting`. */
  take(length: number): Buffer | undefined {
    const server = this.#server;
    const withinShare = this.#isWithinShare(length);
    let loan: Buffer | undefined;
    if (withinShare) {
      if ((server.firstWaiting ?? this) === this) loan = server.shared.take(length);
      if (this.#heldBytes + length <= RESERVE_CONNECTION_BYTES_MAX) loan ??= server.reserve.take(length);
    }
    this.#refused = loan === undefined;
    if (this.#refused && withinShare) server.waiting.add(this);
    else this.stopWaiting();
    return this.#record(loan);
  }

  stopWaiting(): void {
    if (this.#server.waiting.delete(this)) this.#wakeFirstWaiting();
  }

  release(loan: Buffer): void {
    const { shared, reserve } = this.#server;
    (shared.owns(loan) ? shared : reserve).release(loan);
    this.#heldBytes -= loan.length;
    this.#loans--;
    if (this.#refused) this.#wake();
    this.#wakeFirstWaiting();
  }

  /** Shares shrink once half is gone, so it takes many stalled clients to use up the rest. */
  #isWithinShare(length: number): boolean {
    if (this.#loans === 0) return true;
    const shareBytes = this.#server.shared.freeBytes > SHARED_BYTES / 2 ? CONNECTION_BYTES_MAX : SLICE_BYTES;
    return this.#loans < CONNECTION_LOANS_MAX && this.#heldBytes + length <= shareBytes;
  }

  #record(loan: Buffer | undefined): Buffer | undefined {
    if (loan !== undefined) {
      this.#heldBytes += loan.length;
      this.#loans++;
    }
    return loan;
  }

  #wakeFirstWaiting(): void {
    const first = this.#server.firstWaiting;
    if (first !== undefined) first.#wake();
  }
}
