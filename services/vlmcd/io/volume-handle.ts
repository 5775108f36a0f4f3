import type { Allocation, BlockDevice, Difference } from "../../common/contracts/block-device.ts";
import { BUCKET_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import type { Entry } from "../../common/contracts/mapper.ts";
import { delay } from "../../common/platform/concurrency.ts";
import type { Attachment } from "../ownership/attachment.ts";
import { ChangeOrder } from "./change-order.ts";
import type { IoCounters } from "./io-counters.ts";
import type { Overlay } from "./overlay.ts";
import { ReadAhead } from "./read-ahead.ts";

/** Long ranges go in steps of this, so that they need no more memory and a snapshot can come between. */
const STEP_BYTES = 1024 * 1024;
const AHEAD_BYTES_MAX = 4 * STEP_BYTES;
/** New buckets stay in RAM until a tenth of it has been loaded after them, and several readers share that. */
const AHEAD_CACHE_SHARE = 1 / 64;
const ZEROS = Buffer.alloc(STEP_BYTES);

type ZeroOptions = Parameters<BlockDevice["zero"]>[2];

export interface HandleParts {
  readonly entry: Entry;
  readonly attachment: Attachment;
  readonly counters: IoCounters;
  readonly onClose: () => void;
}

/** One client's view of an attachment. */
export class VolumeHandle implements BlockDevice {
  /** What it was when the client connected, or under a reservation, when the latest one did. */
  sizeBytes: number;
  readonly readOnly: boolean;
  readonly #attachment: Attachment;
  readonly #counters: IoCounters;
  readonly #order: ChangeOrder;
  readonly #onClose: () => void;
  readonly #readAhead = new ReadAhead(
    () => this.#aheadBytesMax,
    (offset, length) => this.#loadAhead(offset, length),
  );
  #prefetching: Promise<unknown> = Promise.resolve();

  constructor({ entry, attachment, counters, onClose }: HandleParts) {
    this.sizeBytes = entry.sizeBytes;
    this.readOnly = entry.kind === "snapshot";
    this.#onClose = onClose;
    this.#order = new ChangeOrder(attachment.changeOrders);
    this.#attachment = attachment;
    this.#counters = counters;
  }

  tryRead(offset: number, target: Buffer, start: number, length: number): boolean {
    const { readable, rateLimit } = this.#attachment;
    if (!readable || rateLimit.isLimited || this.#order.barrier) return false;
    const { read } = this.#counters;
    const startMs = read.startHit();
    if (!readable.tryRead(offset, target, start, length)) return false;
    this.#readAhead.note(offset, length);
    return read.countHit(startMs, length);
  }

  get #aheadBytesMax(): number {
    const { session, lease } = this.#attachment;
    const roomBytes = Math.min(
      session?.plan.primary?.sizeBytes ?? 0,
      lease.volume?.policy.cacheQuotaBytes ?? Infinity,
    );
    return Math.min(
      AHEAD_BYTES_MAX,
      Math.floor((roomBytes * AHEAD_CACHE_SHARE) / BUCKET_BYTES) * BUCKET_BYTES,
    );
  }

  /** The read that needs the data meets any failure again. */
  #loadAhead(offset: number, length: number): void {
    const insideBytes = Math.min(length, this.sizeBytes - offset);
    if (insideBytes > 0) this.#attachment.readable?.readAhead(offset, insideBytes).catch(() => undefined);
  }

  tryWrite(offset: number, source: Buffer, start: number, length: number): boolean {
    const { writable, rateLimit } = this.#attachment;
    if (!writable || rateLimit.isLimited || this.#order.barrier) return false;
    const { write } = this.#counters;
    const startMs = write.startHit();
    return writable.tryWrite(offset, source, start, length) && write.countHit(startMs, length);
  }

  paceMs(dataBytes: number): number {
    return this.#attachment.rateLimit.paceMs(dataBytes);
  }

  noteLeaving(): void {
    this.#order.noteLeaving();
  }

  close(): void {
    this.#order.close();
    this.#onClose();
  }

  #run<T>(access: "read" | "write", call: (overlay: Overlay) => Promise<T>): Promise<T> {
    const { barrier } = this.#order;
    const attachment = this.#attachment;
    return barrier ? barrier.then(() => attachment.run(access, call)) : attachment.run(access, call);
  }

  /** For data that the client's request did not carry, and so has not paid for. */
  async #pace(dataBytes: number): Promise<void> {
    const waitMs = this.paceMs(dataBytes);
    if (waitMs > 0) await delay(waitMs);
  }

  #needsStore(durable: boolean): boolean {
    return durable && !this.#attachment.flushesByMirror;
  }

  read(offset: number, target: Buffer): Promise<void> {
    const reading = this.#counters.read.track(target.length, () =>
      this.#run("read", (overlay) => overlay.read(offset, target)),
    );
    this.#readAhead.note(offset, target.length);
    return reading;
  }

  write(offset: number, source: Buffer, { durable }: { durable: boolean }): Promise<void> {
    return this.#counters.write.track(source.length, () =>
      this.#order.track(
        this.#run("write", (overlay) => overlay.write(offset, source, this.#needsStore(durable))),
      ),
    );
  }

  zero(offset: number, length: number, options: ZeroOptions): Promise<void> {
    return this.#counters.zero.track(length, () => this.#order.track(this.#zero(offset, length, options)));
  }

  async #zero(offset: number, length: number, { durable, allocate }: ZeroOptions): Promise<void> {
    if (!allocate)
      return this.#run("write", (overlay) => overlay.zero(offset, length, this.#needsStore(durable)));
    for (const step of piecesOf(offset, length, STEP_BYTES)) {
      const zeros = ZEROS.subarray(0, step.length);
      await this.#pace(step.length);
      await this.#run("write", (overlay) =>
        overlay.write(offset + step.position, zeros, this.#needsStore(durable)),
      );
    }
  }

  flush(): Promise<void> {
    return this.#counters.flush.track(0, () =>
      this.#attachment.run("read", (overlay) =>
        this.#needsStore(true) ? overlay.flush() : Promise.resolve(),
      ),
    );
  }

  /** One at a time, since each takes a buffer that the server's limits do not see. */
  prefetch(offset: number, length: number): Promise<void> {
    const done = this.#prefetching.then(async () => {
      // More would only push out what it had just loaded.
      const wantedBytes = Math.min(length, (this.#attachment.session?.plan.primary?.sizeBytes ?? 0) / 2);
      const scratch = Buffer.allocUnsafe(Math.min(wantedBytes, STEP_BYTES));
      for (const step of piecesOf(offset, wantedBytes, STEP_BYTES)) {
        const target = scratch.subarray(0, step.length);
        await this.#pace(step.length);
        await this.#run("read", (overlay) => overlay.read(offset + step.position, target));
      }
    });
    this.#prefetching = done.catch(() => undefined);
    return done;
  }

  differences(baseId: number, offset: number, length: number, countMax: number): Promise<Difference[]> {
    const { context, id } = this.#attachment;
    return context.mapper.differences(baseId, id, offset, length, countMax);
  }

  allocation(offset: number, length: number, countMax: number): Promise<Allocation[]> {
    return this.#run("read", (overlay) => overlay.allocation(offset, length, countMax));
  }
}
