import type { Allocation, BlockDevice } from "../common/block-device.ts";
import { piecesOf } from "../common/geometry.ts";
import type { Entry } from "../common/mapper.ts";
import type { Attachment } from "./attachment.ts";

export class IoCounters {
  clients = 0;
  reads = 0;
  readBytes = 0;
  writes = 0;
  writtenBytes = 0;
  flushes = 0;
}

/** Long ranges go in steps of this, so that they need no more memory and a snapshot can come between. */
const STEP_BYTES = 1024 * 1024;
const ZEROS = Buffer.alloc(STEP_BYTES);

export interface HandleParts {
  readonly entry: Entry;
  readonly attachment: Attachment;
  readonly counters: IoCounters;
  /** Prefetching more would only push out what it had just loaded. */
  readonly prefetchBytesMax: number;
  readonly onClose: () => void;
}

/** One client's view of an attachment. Its size stays what it was when the client connected. */
export class VolumeHandle implements BlockDevice {
  readonly sizeBytes: number;
  readonly readOnly: boolean;
  readonly close: () => void;
  readonly #attachment: Attachment;
  readonly #counters: IoCounters;
  readonly #prefetchBytesMax: number;
  #prefetching: Promise<unknown> = Promise.resolve();

  constructor({ entry, attachment, counters, prefetchBytesMax, onClose }: HandleParts) {
    this.sizeBytes = entry.sizeBytes;
    this.readOnly = entry.kind === "snapshot";
    this.close = onClose;
    this.#attachment = attachment;
    this.#counters = counters;
    this.#prefetchBytesMax = prefetchBytesMax;
  }

  #countRead(length: number): true {
    this.#counters.reads++;
    this.#counters.readBytes += length;
    return true;
  }

  #countWrite(length: number): true {
    this.#counters.writes++;
    this.#counters.writtenBytes += length;
    return true;
  }

  tryRead(offset: number, target: Buffer, start: number, length: number): boolean {
    return (
      this.#attachment.readable?.tryRead(offset, target, start, length) === true && this.#countRead(length)
    );
  }

  tryWrite(offset: number, source: Buffer, start: number, length: number): boolean {
    return (
      this.#attachment.writable?.tryWrite(offset, source, start, length) === true && this.#countWrite(length)
    );
  }

  read(offset: number, target: Buffer): Promise<void> {
    this.#countRead(target.length);
    return this.#attachment.run("read", (overlay) => overlay.read(offset, target));
  }

  write(offset: number, source: Buffer, { durable }: { durable: boolean }): Promise<void> {
    this.#countWrite(source.length);
    return this.#attachment.run("write", (overlay) => overlay.write(offset, source, durable));
  }

  async zero(
    offset: number,
    length: number,
    { durable, allocate }: { durable: boolean; allocate: boolean },
  ): Promise<void> {
    this.#countWrite(0);
    if (!allocate) return this.#attachment.run("write", (overlay) => overlay.zero(offset, length, durable));
    for (const step of piecesOf(offset, length, STEP_BYTES)) {
      const zeros = ZEROS.subarray(0, step.length);
      await this.#attachment.run("write", (overlay) => overlay.write(offset + step.position, zeros, durable));
    }
  }

  flush(): Promise<void> {
    this.#counters.flushes++;
    return this.#attachment.run("read", (overlay) => overlay.flush());
  }

  /** One at a time, since each takes a buffer that the server's limits do not see. */
  prefetch(offset: number, length: number): Promise<void> {
    const done = this.#prefetching.then(async () => {
      const wantedBytes = Math.min(length, this.#prefetchBytesMax);
      const scratch = Buffer.allocUnsafe(Math.min(wantedBytes, STEP_BYTES));
      for (const step of piecesOf(offset, wantedBytes, STEP_BYTES)) {
        const target = scratch.subarray(0, step.length);
        await this.#attachment.run("read", (overlay) => overlay.read(offset + step.position, target));
      }
    });
    this.#prefetching = done.catch(() => undefined);
    return done;
  }

  allocation(offset: number, length: number, countMax: number): Promise<Allocation[]> {
    return this.#attachment.run("read", (overlay) => overlay.allocation(offset, length, countMax));
  }
}
