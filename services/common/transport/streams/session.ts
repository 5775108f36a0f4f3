import { ArchipelagoError, ERROR_CODES, type ErrorCode } from "../../contracts/errors.ts";
import { HEARTBEAT_MS, SILENT_BEATS_MAX, WINDOW_BYTES, WINDOW_CALLS } from "./limits.ts";
import { Batcher, type Body, type Dial, type Envelope, HEARTBEAT_ID, type ValueOf } from "./wire.ts";

interface Pending<Call extends Body> {
  readonly body: Call;
  readonly sentBytes: number;
  readonly weightBytes: number;
  readonly resolve: (value: never) => void;
  readonly reject: (error: ArchipelagoError) => void;
}

/**
 * The calling end of one stream. Calls start at the peer in the order they were made. Once the stream
 * breaks or falls silent every call is `unavailable`, for good: nothing is ever sent twice from here.
 */
export class Session<Call extends Body, Answer extends Body> {
  /** Resolves with the reason. */
  readonly ended: Promise<string>;
  /** Resolves once the peer has answered at all, or the session has ended. */
  readonly greeted: Promise<unknown>;
  readonly #peer: string;
  readonly #batcher: Batcher<Call>;
  /** By id. The tables that a `Map` leaves behind would keep payloads alive until a full collection. */
  readonly #pending: (Pending<Call> | undefined)[] = [undefined];
  readonly #freeIds: number[] = [];
  readonly #waiting: Pending<Call>[] = [];
  readonly #heartbeat: NodeJS.Timeout;
  #pendingBytes = 0;
  #silentBeats = 0;
  #failure: ArchipelagoError | undefined;
  #markGreeted: () => void = () => undefined;
  #markEnded: (reason: string) => void = () => undefined;

  constructor(peer: string, dial: Dial<Call, Answer>) {
    this.#peer = peer;
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    this.greeted = Promise.race([this.ended, new Promise<void>((resolve) => (this.#markGreeted = resolve))]);
    this.#heartbeat = setInterval(() => this.#beat(), HEARTBEAT_MS);
    this.#batcher = new Batcher(
      dial({ received: (batch) => this.#received(batch), closed: (reason) => this.close(reason) }),
    );
    this.#batcher.add({ id: HEARTBEAT_ID }, 0);
  }

  get isOpen(): boolean {
    return this.#failure === undefined;
  }

  get #pendingCount(): number {
    return this.#pending.length - 1 - this.#freeIds.length;
  }

  get depth(): number {
    return this.#pendingCount + this.#waiting.length;
  }

  /** Buffers in `value` must stay as they are until it settles. */
  call<Name extends Call["$case"]>(
    name: Name,
    value: ValueOf<Call, Name>,
    sentBytes = 0,
    askedBytes = 0,
  ): Promise<ValueOf<Answer, Name>> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      const pending = {
        body: { $case: name, value } as Body as Call,
        sentBytes,
        weightBytes: sentBytes + askedBytes,
        resolve,
        reject,
      };
      if (this.#waiting.length === 0 && this.#hasRoom) this.#send(pending);
      else this.#waiting.push(pending);
    });
  }

  get #hasRoom(): boolean {
    return this.#pendingCount < WINDOW_CALLS && this.#pendingBytes < WINDOW_BYTES;
  }

  #send(pending: Pending<Call>): void {
    const id = this.#freeIds.pop() ?? this.#pending.length;
    this.#pending[id] = pending;
    this.#pendingBytes += pending.weightBytes;
    this.#batcher.add({ id, body: pending.body }, pending.sentBytes);
  }

  #received(batch: Envelope<Answer>[]): void {
    this.#silentBeats = 0;
    this.#markGreeted();
    for (const { id, failure, body } of batch) {
      const pending = this.#pending[id];
      if (!pending) continue;
      this.#pending[id] = undefined;
      this.#freeIds.push(id);
      this.#pendingBytes -= pending.weightBytes;
      if (!failure) pending.resolve(body?.value as never);
      else
        pending.reject(
          new ArchipelagoError(
            Object.hasOwn(ERROR_CODES, failure.code) ? (failure.code as ErrorCode) : "io",
            failure.message,
          ),
        );
    }
    while (this.#waiting.length > 0 && this.#hasRoom) this.#send(this.#waiting.shift()!);
  }

  #beat(): void {
    if (++this.#silentBeats > SILENT_BEATS_MAX)
      this.close(`silent for ${(SILENT_BEATS_MAX * HEARTBEAT_MS) / 1000} s`);
    else if (this.#silentBeats % 3 === 2) this.#batcher.add({ id: HEARTBEAT_ID }, 0);
  }

  close(reason: string): void {
    if (this.#failure) return;
    const failure = (this.#failure = new ArchipelagoError(
      "unavailable",
      `lost touch with ${this.#peer}: ${reason}`,
    ));
    clearInterval(this.#heartbeat);
    this.#batcher.close();
    for (const call of [...this.#pending.splice(1), ...this.#waiting.splice(0)]) call?.reject(failure);
    this.#freeIds.length = 0;
    this.#markEnded(reason);
  }
}
