import * as fs from "node:fs";
import { promisify } from "node:util";
import pLimit from "p-limit";
import { errnoOf } from "../../common/contracts/errors.ts";
import { allocatePages } from "../../common/platform/libc.ts";
import { type FlashDevice, PAGE_BYTES } from "./device.ts";
import { KernelReads } from "./kernel-reads.ts";

const { O_RDWR, O_DIRECT } = fs.constants;
const [read, write, sync] = [promisify(fs.read), promisify(fs.write), promisify(fs.fdatasync)];
const SMALL_SECTOR_BYTES = 512;
/** Of libuv's four, so that a device that hangs leaves some for name lookups and Ceph. */
const THREADS_MAX = 2;

export interface FlashRange {
  readonly path: string;
  readonly offset: number;
  readonly sizeBytes: number;
}

function checkWhole(count: number, wanted: number): void {
  if (count !== wanted) throw new Error(`only ${count} of ${wanted} bytes were moved`);
}

/** A range of a file or block device, with direct I/O so that the page cache holds no second copy. */
export class DirectDevice implements FlashDevice {
  readonly sizeBytes: number;
  readonly sectorBytes: number;
  /** False on a filesystem that has no direct I/O. */
  readonly isDirect: boolean = true;
  readonly #fd: number;
  readonly #offset: number;
  readonly #onThread = pLimit(THREADS_MAX);
  readonly #kernel: KernelReads | undefined;

  constructor({ path, offset, sizeBytes }: FlashRange) {
    this.sizeBytes = sizeBytes;
    this.#offset = offset;
    try {
      this.#fd = fs.openSync(path, O_RDWR | O_DIRECT);
    } catch (error) {
      if (errnoOf(error) !== "EINVAL") throw error;
      this.#fd = fs.openSync(path, O_RDWR);
      this.isDirect = false;
    }
    this.sectorBytes = this.#takesSmallSectors() ? SMALL_SECTOR_BYTES : PAGE_BYTES;
    this.#kernel = this.isDirect ? KernelReads.open() : undefined;
  }

  /** In the label, since a filesystem may read a hole at any alignment. */
  #takesSmallSectors(): boolean {
    try {
      return fs.readSync(this.#fd, allocatePages(PAGE_BYTES), 0, SMALL_SECTOR_BYTES, SMALL_SECTOR_BYTES) > 0;
    } catch {
      return false;
    }
  }

  allocate(length: number): Buffer {
    return allocatePages(length);
  }

  read(target: Buffer, offset: number): Promise<void> {
    const position = this.#offset + offset;
    return new Promise((resolve) => {
      // Whatever the kernel will not do at once, a thread waits for, and learns the error of.
      const done = (result: number): void =>
        resolve(result === target.length ? undefined : this.#readOnThread(target, position));
      if (!this.#kernel?.read(this.#fd, target, position, done)) done(-1);
    });
  }

  async #readOnThread(target: Buffer, position: number): Promise<void> {
    checkWhole(
      (await this.#onThread(() => read(this.#fd, target, 0, target.length, position))).bytesRead,
      target.length,
    );
  }

  async write(source: Buffer, offset: number): Promise<void> {
    checkWhole(
      (await this.#onThread(() => write(this.#fd, source, 0, source.length, this.#offset + offset)))
        .bytesWritten,
      source.length,
    );
  }

  sync(): Promise<void> {
    return this.#onThread(() => sync(this.#fd));
  }

  /** The descriptor stays open until the process ends, since a write that hangs must not find it reused. */
  close(): void {
    this.#kernel?.close();
  }
}
