import type { Warn } from "../../common/platform/throttled-log.ts";
import { type FlashDevice, roundDown, roundUp } from "./device.ts";

const TICK_MS = 500;
/** The store answers sooner than a device that has taken this many ticks. */
const TICKS_MAX = { read: 4, write: 20, sync: 120 };
const SMALLEST_BUFFER_BYTES = 16 * 1024;
/** For each size of buffer. Whatever finds none is a miss, or is not kept. */
const BUFFERS_BYTES_MAX = 16 * 1024 * 1024;

export interface FlashCounters {
  reads: number;
  writtenBytes: number;
  errors: number;
  corruptions: number;
}

interface Call {
  ticksLeft: number;
  readonly resolve: (worked: boolean) => void;
}

/** A device whose failures are counted and never thrown, and that nobody waits for once it hangs. */
export class Medium {
  readonly counters: FlashCounters = { reads: 0, writtenBytes: 0, errors: 0, corruptions: 0 };
  readonly device: FlashDevice;
  readonly #warn: Warn;
  readonly #buffers = new Map<number, { free: Buffer[]; count: number }>();
  readonly #calls = new Set<Call>();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  /** Calls that were given up on and still run. A late write must not land on a newer one. */
  #hungCount = 0;

  constructor(device: FlashDevice, warn: Warn) {
    this.device = device;
    this.#warn = warn;
  }

  get isHung(): boolean {
    return this.#hungCount > 0;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  /** At least `length` bytes, to be given back. */
  takeBuffer(length: number): Buffer | undefined {
    let size = SMALLEST_BUFFER_BYTES;
    while (size < length) size *= 4;
    let pool = this.#buffers.get(size);
    if (!pool) this.#buffers.set(size, (pool = { free: [], count: 0 }));
    if (pool.free.length > 0 || pool.count * size >= BUFFERS_BYTES_MAX) return pool.free.pop();
    pool.count++;
    return this.device.allocate(size);
  }

  giveBack(buffer: Buffer): void {
    this.#buffers.get(buffer.length)!.free.push(buffer);
  }

  #fail(reason: unknown): false {
    this.counters.errors++;
    this.#warn("the flash fails; reading from the store instead", { reason: String(reason) });
    return false;
  }

  #tick(): void {
    for (const call of this.#calls) {
      if (--call.ticksLeft > 0) continue;
      this.#calls.delete(call);
      this.#hungCount++;
      call.resolve(this.#fail("it does not answer"));
    }
  }

  /** `onEnd` runs once the device is done with the buffer, which may be long after the result. */
  #run(
    kind: keyof typeof TICKS_MAX,
    start: () => Promise<void>,
    onEnd?: (isOfUse: boolean) => void,
  ): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.#hungCount > 0) {
        onEnd?.(false);
        return resolve(this.#fail("it does not answer"));
      }
      const call = { ticksLeft: TICKS_MAX[kind], resolve };
      const end = (worked: boolean): void => {
        const isAwaited = this.#calls.delete(call);
        if (!isAwaited) this.#hungCount--;
        onEnd?.(worked && isAwaited);
        resolve(worked);
      };
      this.#calls.add(call);
      start().then(
        () => end(true),
        (error: unknown) => end(this.#fail(error)),
      );
    });
  }

  /** Shows `use` a range of any alignment, which is at `start` in the sectors that hold it. `onUnreadable` is for a failure of this very range. */
  read(
    offset: number,
    length: number,
    use: (sectors: Buffer, start: number) => void,
    onUnreadable?: () => void,
  ): Promise<boolean> {
    const { sectorBytes } = this.device;
    const from = roundDown(offset, sectorBytes);
    const count = roundUp(offset + length, sectorBytes) - from;
    const buffer = this.takeBuffer(count);
    if (!buffer) return Promise.resolve(false);
    const sectors = buffer.subarray(0, count);
    const isTried = !this.isHung;
    this.counters.reads++;
    return this.#run(
      "read",
      () => this.device.read(sectors, from),
      (isOfUse) => {
        if (isOfUse) use(sectors, offset - from);
        else if (isTried) onUnreadable?.();
        this.giveBack(buffer);
      },
    );
  }

  /** Writes whole sectors from a buffer of its own, which the caller keeps. */
  writeSectors(sectors: Buffer, offset: number): Promise<boolean> {
    this.counters.writtenBytes += sectors.length;
    return this.#run("write", () => this.device.write(sectors, offset));
  }

  /** Writes a range of any alignment. Nothing else may be writing to its sectors. */
  async write(data: Uint8Array, offset: number): Promise<boolean> {
    const { sectorBytes } = this.device;
    const from = roundDown(offset, sectorBytes);
    const count = roundUp(offset + data.length, sectorBytes) - from;
    const buffer = this.takeBuffer(count);
    if (!buffer) return this.#fail("too much is being written at once");
    const isWhole =
      count === data.length || (await this.read(from, count, (sectors) => sectors.copy(buffer)));
    buffer.set(data, offset - from);
    this.counters.writtenBytes += count;
    const write = (): Promise<void> =>
      isWhole
        ? this.device.write(buffer.subarray(0, count), from)
        : Promise.reject(new Error("a sector cannot be read"));
    return this.#run("write", write, () => this.giveBack(buffer));
  }

  sync(): Promise<boolean> {
    return this.#run("sync", () => this.device.sync());
  }
}
