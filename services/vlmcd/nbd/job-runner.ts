import { ERROR_CODES, toArchipelagoError } from "../../common/contracts/errors.ts";
import { Command, CommandFlag, Errno } from "../../common/contracts/nbd.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import type { Channel } from "./channel.ts";
import type { Job } from "./job.ts";
import type { MemoryAccount } from "./memory.ts";
import { statusesOf } from "./meta-contexts.ts";
import type { Outbox } from "./outbox.ts";
import {
  HEADER_ROOM_BYTES,
  dataHeaderBytes,
  putDataChunkHeader,
  putOutcome,
  putSimpleHeader,
  putStatuses,
} from "./replies.ts";
import type { Session } from "./request.ts";

/** Runs the slices of jobs on the device, and queues their replies. */
export class JobRunner {
  /** Calls to the device that have not settled. */
  running = 0;

  readonly #session: Session;
  readonly #channel: Channel;
  readonly #outbox: Outbox;
  readonly #memory: MemoryAccount;
  readonly #warn: Warn;

  constructor(session: Session, channel: Channel, outbox: Outbox, memory: MemoryAccount, warn: Warn) {
    this.#session = session;
    this.#channel = channel;
    this.#outbox = outbox;
    this.#memory = memory;
    this.#warn = warn;
  }

  /** Takes over `loan`, which for a write holds the slice's payload. */
  startSlice(job: Job, loan: Buffer): void {
    const offset = job.offset + job.startedBytes;
    const length = job.nextSliceBytes;
    job.startedBytes += length;
    const hasWork = job.errno === Errno.ok && (job.length > 0 || job.command === Command.flush);
    if (hasWork && !this.#tryWithoutWaiting(job, offset, length, loan)) void this.#run(job, offset, loan);
    else this.#finishSlice(job, offset, loan);
  }

  #tryWithoutWaiting(job: Job, offset: number, length: number, loan: Buffer): boolean {
    const { device } = this.#session;
    if (job.missed) return false;
    if (job.command === Command.read) return device.tryRead(offset, loan, HEADER_ROOM_BYTES, length);
    if (job.command !== Command.write || job.flags & CommandFlag.fua) return false;
    return device.tryWrite(offset, loan, HEADER_ROOM_BYTES, length);
  }

  async #run(job: Job, offset: number, loan: Buffer): Promise<void> {
    this.running++;
    let replyBytes: number | void = undefined;
    try {
      replyBytes = await this.#callDevice(job, offset, loan);
    } catch (thrown) {
      const { code, message } = toArchipelagoError(thrown);
      job.errno ||= ERROR_CODES[code].nbd;
      const { command, length } = job;
      const details = { export: this.#session.name, command, offset: job.offset, length, error: message };
      this.#warn(`an NBD request failed (${code})`, details);
    }
    this.running--;
    if (replyBytes === undefined) this.#finishSlice(job, offset, loan);
    else this.#outbox.send(loan.subarray(0, replyBytes), loan);
    this.#channel.wake();
  }

  /** A number is the length of a finished reply at the start of `loan`. */
  #callDevice(job: Job, offset: number, loan: Buffer): Promise<number | void> {
    const { device } = this.#session;
    const durable = (job.flags & CommandFlag.fua) !== 0;
    switch (job.command) {
      case Command.read:
        return device.read(offset, loan.subarray(HEADER_ROOM_BYTES));
      case Command.write:
        return device.write(offset, loan.subarray(HEADER_ROOM_BYTES), { durable });
      case Command.flush:
        return device.flush();
      case Command.trim:
      case Command.writeZeroes:
        return device.zero(offset, job.length, { durable, allocate: (job.flags & CommandFlag.noHole) !== 0 });
      case Command.cache:
        return device.prefetch(offset, job.length);
      case Command.blockStatus:
        return statusesOf(this.#session, job).then((statuses) => putStatuses(loan, 0, job, statuses));
      default:
        throw new Error(`command ${job.command} should have been refused`);
    }
  }

  #finishSlice(job: Job, offset: number, loan: Buffer): void {
    if (job.dataBytes > 0) job.finishedBytes += loan.length - HEADER_ROOM_BYTES;
    const last = job.finishedBytes === job.dataBytes;
    if (job.streamBegun) {
      this.#continueStream(job, loan, last);
    } else if (job.command === Command.read && job.dataBytes > 0 && job.errno === Errno.ok) {
      this.#sendData(job, offset, loan, last);
    } else if (last) {
      const end = putOutcome(loan, 0, job, job.errno, this.#session.structured);
      this.#outbox.send(loan.subarray(0, end), loan);
    } else {
      this.#memory.release(loan);
    }
  }

  #sendData(job: Job, offset: number, loan: Buffer, last: boolean): void {
    const { structured } = this.#session;
    const start = HEADER_ROOM_BYTES - dataHeaderBytes(structured);
    const length = job.streamed ? job.length : loan.length - HEADER_ROOM_BYTES;
    if (structured) putDataChunkHeader(loan, start, job, offset, length, last);
    else putSimpleHeader(loan, start, job, Errno.ok);
    job.streamBegun = job.streamed;
    this.#outbox.send(loan.subarray(start), loan);
  }

  /** The header has promised this data. If it cannot be read, the protocol says what to do instead. */
  #continueStream(job: Job, loan: Buffer, last: boolean): void {
    const { structured } = this.#session;
    if (job.errno !== Errno.ok) {
      loan.fill(0);
      if (!structured) this.#channel.destroy();
    }
    this.#outbox.send(loan.subarray(HEADER_ROOM_BYTES), loan);
    if (last && structured) {
      const outcome = Buffer.alloc(HEADER_ROOM_BYTES);
      this.#outbox.send(outcome.subarray(0, putOutcome(outcome, 0, job, job.errno, structured)));
    }
  }
}
