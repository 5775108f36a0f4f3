import { Command, CommandFlag, Errno, REQUEST_BYTES } from "../../common/contracts/nbd.ts";
import { BusyPoll } from "../../common/platform/busy-poll.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import type { Channel, ChannelReader } from "./channel.ts";
import { Job } from "./job.ts";
import { JobRunner } from "./job-runner.ts";
import { NARROW_INPUT_BYTES } from "./limits.ts";
import { MemoryAccount, type ServerMemory } from "./memory.ts";
import { Outbox } from "./outbox.ts";
import { HEADER_ROOM_BYTES, dataHeaderBytes, putDataChunkHeader, putSimpleHeader } from "./replies.ts";
import { type Request, type Session, checkRequest, decodeRequest } from "./request.ts";

/** A longer read gains little from sharing a buffer with other replies. */
const BATCHED_READ_BYTES_MAX = 64 * 1024;
/** A few requests can ask for gigabytes of hits. After this much, other connections get their turn. */
const TURN_READ_BYTES = 8 * 1024 * 1024;

/** One for the process, as there is one event loop. */
const busyPoll = new BusyPoll();

/**
 * Turns a connection's input into requests, in order. Cache hits are answered on the spot, with no
 * allocation; any other request becomes a job. While a job cannot start, the input stays unread, and
 * that is what pushes back on the client.
 */
export class Transmission implements ChannelReader {
  /** Resolves once the socket and the device are closed. */
  readonly ended: Promise<void>;

  readonly #session: Session;
  readonly #channel: Channel;
  readonly #memory: MemoryAccount;
  readonly #outbox: Outbox;
  readonly #runner: JobRunner;
  readonly #warn: Warn;
  #markEnded = (): void => {};
  #deviceClosed = false;
  #turnBytesLeft = TURN_READ_BYTES;

  readonly #request: Request = { flags: 0, command: 0, cookieHigh: 0, cookieLow: 0, offset: 0, length: 0 };
  /** Gathers a header that is split between reads. */
  readonly #header = Buffer.alloc(REQUEST_BYTES);
  #headerEnd = 0;
  /** The job that has slices left to start. */
  #job: Job | undefined;
  /** Whether the next slice has been counted against the volume's caps, and the timer if it must wait for them. */
  #isPaced = false;
  #paceTimer: NodeJS.Timeout | undefined;
  /** No other reply may be queued until the last slice of a streamed read has settled. */
  #streaming = false;
  #refusedPayloadBytes = 0;
  /** The loan that a slice of a write is being received into. */
  #payload: Buffer | undefined;
  #payloadEnd = 0;
  #payloadSinceMs = Infinity;

  constructor(session: Session, channel: Channel, memory: ServerMemory, warn: Warn) {
    this.#session = session;
    this.#channel = channel;
    this.#warn = warn;
    this.#memory = new MemoryAccount(memory, channel.wake);
    this.#outbox = new Outbox(channel, this.#memory);
    this.#runner = new JobRunner(session, channel, this.#outbox, this.#memory, warn);
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
  }

  /** Since when it has held memory that only the client can free; else Infinity. */
  get stalledSinceMs(): number {
    return Math.min(this.#outbox.stalledSinceMs, this.#payloadSinceMs);
  }

  /** Starts no more requests. Those left unanswered are the client's to repeat when it reconnects. */
  shutDown(): void {
    this.#channel.stopReading();
    if (this.#job?.startedBytes === 0) this.#abandonJob();
  }

  advance(): void {
    const channel = this.#channel;
    if (channel.inputEnded && !this.#deviceClosed) this.#session.device.noteLeaving?.();
    if (channel.isClosed) this.#abandonJob();
    while (this.#turnBytesLeft > 0 && this.#step());
    this.#outbox.flush();
    // While the device is at work, the core is better left to it.
    if (this.#runner.running === 0) busyPoll.expectMore();
    if (channel.inputEnded && channel.start === channel.end) this.#windDown();
  }

  directTarget(): Buffer | undefined {
    // A short remainder is better read together with the requests behind it.
    const payload = this.#payload;
    if (payload === undefined || payload.length - this.#payloadEnd < NARROW_INPUT_BYTES) return undefined;
    return payload.subarray(this.#payloadEnd);
  }

  receivedDirectly(count: number): void {
    this.#payloadEnd += count;
  }

  /** False when it must wait: for input, for memory or for the device. */
  #step(): boolean {
    if (this.#streaming) {
      if (this.#runner.running > 0) return false;
      this.#streaming = false;
    }
    if (this.#job === undefined) return this.#readRequest();
    if (this.#refusedPayloadBytes > 0) return this.#skipRefusedPayload();
    return this.#startSlice(this.#job);
  }

  #readRequest(): boolean {
    const channel = this.#channel;
    const request = this.#request;
    let wellFormed: boolean;
    if (this.#headerEnd === 0 && channel.end - channel.start >= REQUEST_BYTES) {
      wellFormed = decodeRequest(channel.input, channel.start, request);
      channel.start += REQUEST_BYTES;
    } else {
      if (channel.start === channel.end) return false;
      this.#headerEnd = channel.moveInputTo(this.#header, this.#headerEnd);
      if (this.#headerEnd < REQUEST_BYTES) return false;
      this.#headerEnd = 0;
      wellFormed = decodeRequest(this.#header, 0, request);
    }

    if (!wellFormed) this.#warn("dropped a client that sent something other than an NBD request");
    if (!wellFormed || request.command === Command.disconnect) channel.stopReading();
    else this.#dispatch(request);
    return true;
  }

  #dispatch(request: Request): void {
    const errno = checkRequest(request, this.#session);
    const batch = errno === Errno.ok ? this.#batchFor(request) : undefined;
    if (batch !== undefined) {
      const hit =
        request.command === Command.read ? this.#tryRead(request, batch) : this.#tryWrite(request, batch);
      if (hit) return;
    }
    const job = new Job(request, errno, batch !== undefined, this.#session.structured);
    if (errno !== Errno.ok && job.command === Command.write) this.#refusedPayloadBytes = job.length;
    this.#streaming = job.streamed;
    this.#job = job;
  }

  /** Room for the reply, if the request is one that might be answered on the spot. */
  #batchFor({ command, flags, length }: Request): Buffer | undefined {
    if (length === 0) return undefined;
    if (command === Command.read && length <= BATCHED_READ_BYTES_MAX) {
      return this.#outbox.batchWithRoom(HEADER_ROOM_BYTES + length);
    }
    const unreadBytes = this.#channel.end - this.#channel.start;
    if (command === Command.write && length <= unreadBytes && (flags & CommandFlag.fua) === 0) {
      return this.#outbox.batchWithRoom(HEADER_ROOM_BYTES);
    }
    return undefined;
  }

  #tryRead(request: Request, batch: Buffer): boolean {
    const { device, structured } = this.#session;
    const { offset, length } = request;
    const start = this.#outbox.batchEnd;
    const dataStart = start + dataHeaderBytes(structured);
    if (!device.tryRead(offset, batch, dataStart, length)) return false;
    if (structured) putDataChunkHeader(batch, start, request, offset, length, true);
    else putSimpleHeader(batch, start, request, Errno.ok);
    this.#outbox.batchEnd = dataStart + length;
    this.#spendTurn(length);
    return true;
  }

  #tryWrite(request: Request, batch: Buffer): boolean {
    const channel = this.#channel;
    if (!this.#session.device.tryWrite(request.offset, channel.input, channel.start, request.length)) {
      return false;
    }
    channel.start += request.length;
    this.#outbox.batchEnd = putSimpleHeader(batch, this.#outbox.batchEnd, request, Errno.ok);
    return true;
  }

  #skipRefusedPayload(): boolean {
    const count = Math.min(this.#refusedPayloadBytes, this.#channel.end - this.#channel.start);
    this.#channel.start += count;
    this.#refusedPayloadBytes -= count;
    return this.#refusedPayloadBytes === 0;
  }

  #mustWaitForCaps(job: Job): boolean {
    if (!this.#isPaced && job.countsAgainstCaps) {
      const waitMs = this.#session.device.paceMs?.(job.nextSliceBytes) ?? 0;
      if (waitMs > 0) this.#paceTimer = setTimeout(() => this.#endPacing(), waitMs);
    }
    this.#isPaced = true;
    return this.#paceTimer !== undefined;
  }

  #endPacing(): void {
    this.#paceTimer = undefined;
    this.#channel.wake();
  }

  #startSlice(job: Job): boolean {
    if (this.#mustWaitForCaps(job)) return false;
    const loan = this.#payload ?? this.#memory.take(job.nextLoanBytes);
    if (loan === undefined) return false;
    if (job.command === Command.write && !this.#receivePayload(loan)) return false;
    this.#isPaced = false;
    this.#runner.startSlice(job, loan);
    if (job.command === Command.read) this.#spendTurn(loan.length);
    this.#streaming = job.streamed;
    if (job.startedBytes === job.dataBytes) this.#job = undefined;
    return true;
  }

  #receivePayload(loan: Buffer): boolean {
    const position = this.#payload === undefined ? HEADER_ROOM_BYTES : this.#payloadEnd;
    this.#payloadEnd = this.#channel.moveInputTo(loan, position);
    const complete = this.#payloadEnd === loan.length;
    if (complete) this.#payloadSinceMs = Infinity;
    else if (this.#payload === undefined) this.#payloadSinceMs = performance.now();
    this.#payload = complete ? undefined : loan;
    return complete;
  }

  #spendTurn(readBytes: number): void {
    this.#turnBytesLeft -= readBytes;
    if (this.#turnBytesLeft > 0) return;
    setImmediate(() => {
      this.#turnBytesLeft = TURN_READ_BYTES;
      this.#channel.wake();
    });
  }

  #abandonJob(): void {
    this.#job = undefined;
    clearTimeout(this.#paceTimer);
    this.#payloadSinceMs = Infinity;
    this.#memory.stopWaiting();
  }

  /** No more input will come. Closes the device, then the socket, each once it is no longer needed. */
  #windDown(): void {
    if (this.#job?.command === Command.write && (this.#job.dataBytes > 0 || this.#refusedPayloadBytes > 0)) {
      this.#abandonJob();
    }
    if (this.#job !== undefined || this.#runner.running > 0) return;
    if (!this.#deviceClosed) this.#session.device.close();
    this.#deviceClosed = true;
    if (this.#outbox.isEmpty) this.#channel.finish();
    if (!this.#channel.isClosed) return;
    // Only now: until it closes, the socket may still read into an unfinished payload.
    if (this.#payload !== undefined) this.#memory.release(this.#payload);
    this.#payload = undefined;
    this.#markEnded();
  }
}
