import { getSystemErrorMap } from "node:util";
import koffi from "koffi";

const libc = koffi.load(null);

type Call<Arguments extends unknown[], Result = number> = (...args: Arguments) => Result;

const flock: Call<[number, number]> = libc.func("int flock(int, int)");
const fallocate: Call<[number, number, number, number]> = libc.func(
  "int fallocate(int, int, int64_t, int64_t)",
);
const mmap: Call<[bigint, number, number, number, number, number], number | bigint> = libc.func(
  "intptr_t mmap(intptr_t, size_t, int, int, int, int64_t)",
);
const fadvise: Call<[number, number, number, number]> = libc.func(
  "int posix_fadvise(int, int64_t, int64_t, int)",
);
const madvise = libc.func("int madvise(intptr_t, size_t, int)");

const LOCK_NONBLOCKING = { shared: 1 | 4, exclusive: 2 | 4 };
const LOCK_UN = 8;
const PUNCH_HOLE_KEEP_SIZE = 2 | 1;
const FADV_DONTNEED = 4;
const PROT_READ_WRITE = 1 | 2;
const MAP_SHARED = 1;
/** MAP_PRIVATE, MAP_FIXED, MAP_ANONYMOUS and MAP_NORESERVE. */
const MAP_BLANK_IN_PLACE = 0x2 | 0x10 | 0x20 | 0x4000;
const [M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD] = [-1, -2, -3];
const MAP_PRIVATE_ANONYMOUS = 0x2 | 0x20;
const MADV_HUGEPAGE = 14;
const MADV_POPULATE_WRITE = 23;

/** The last call's failure, in the shape of Node's own. */
export function systemError(call: string): NodeJS.ErrnoException {
  const errno = koffi.errno();
  const [code, text] = getSystemErrorMap().get(-errno) ?? [
    Object.entries(koffi.os.errno).find(([, value]) => value === errno)?.[0] ?? `E${errno}`,
    "system error",
  ];
  return Object.assign(new Error(`${code}: ${text}, ${call}`), { code });
}

/** Takes a file's `flock`, which closing the descriptor gives up. False if another has it. */
export function tryLockFile(fd: number, kind: "shared" | "exclusive" = "exclusive"): boolean {
  if (flock(fd, LOCK_NONBLOCKING[kind]) === 0) return true;
  const error = systemError("flock");
  if (error.code === "EAGAIN") return false;
  throw error;
}

export function unlockFile(fd: number): void {
  if (flock(fd, LOCK_UN) !== 0) throw systemError("flock");
}

function tryFallocate(fd: number, mode: number, offset: number, length: number): boolean {
  while (fallocate(fd, mode, offset, length) !== 0) {
    const error = systemError("fallocate");
    if (error.code === "ENOTSUP") return false;
    if (error.code !== "EINTR") throw error;
  }
  return true;
}

/** Gives a file all its blocks up to `length`. False if the filesystem cannot. */
export function tryAllocate(fd: number, length: number): boolean {
  return tryFallocate(fd, 0, 0, length);
}

/** False if the filesystem cannot. */
export function tryPunchHole(fd: number, offset: number, length: number): boolean {
  return tryFallocate(fd, PUNCH_HOLE_KEEP_SIZE, offset, length);
}

/** Asks the kernel to forget a file's clean pages. */
export function dropCachedPages(fd: number): void {
  fadvise(fd, 0, 0, FADV_DONTNEED);
}

/**
 * Has glibc keep freed buffers of a few MiB for reuse. By default it maps each one afresh, and the page
 * faults cost more than the copy into it. Other C libraries are left as they are.
 */
export function keepFreedBuffers(): void {
  try {
    const mallopt: Call<[number, number]> = libc.func("int mallopt(int, int)");
    mallopt(M_MMAP_THRESHOLD, 32 * 2 ** 20);
    mallopt(M_TRIM_THRESHOLD, 128 * 2 ** 20);
    mallopt(M_TOP_PAD, 16 * 2 ** 20);
  } catch {
    // Only speed depends on it.
  }
}

/** Zeroed memory that starts on a page, as direct I/O needs. It takes RAM as it is used, and is never freed. */
export function allocatePages(length: number): Buffer {
  const address = BigInt(mmap(0n, length, PROT_READ_WRITE, MAP_PRIVATE_ANONYMOUS, -1, 0));
  if (address === -1n) throw systemError("mmap");
  // A lookup in a large table would otherwise miss the TLB as well as the CPU's cache.
  madvise(address, length, MADV_HUGEPAGE);
  return Buffer.from(koffi.view(address, length));
}

/** A shared, writable mapping of a file. */
export class FileMapping {
  readonly #address: bigint;
  readonly #length: number;

  constructor(fd: number, length: number) {
    this.#address = BigInt(mmap(0n, length, PROT_READ_WRITE, MAP_SHARED, fd, 0));
    if (this.#address === -1n) throw systemError("mmap");
    this.#length = length;
  }

  /** Lets go of the file, and so of its lock. Blank pages take its place, so that no view dangles. */
  detach(): void {
    mmap(this.#address, this.#length, PROT_READ_WRITE, MAP_BLANK_IN_PLACE, -1, 0);
  }

  view(offset: number, length: number): ArrayBuffer {
    return koffi.view(this.#address + BigInt(offset), length);
  }

  /** Takes a range's page faults ahead of use, off the event loop. False if the kernel cannot. */
  populate(offset: number, length: number): Promise<boolean> {
    return new Promise((resolve) => {
      madvise.async(
        this.#address + BigInt(offset),
        length,
        MADV_POPULATE_WRITE,
        (_: unknown, result: number) => resolve(result === 0),
      );
    });
  }
}

/** Calls `onReadable` while `fd` has input or an error, until the returned function is called. */
export function watchReadable(fd: number, onReadable: () => void): () => void {
  let isWatching = true;
  // koffi calls from outside Node's own scope, where promises and ticks would not be run.
  const polled = (status: unknown): void =>
    void setImmediate(() => {
      if (isWatching) onReadable();
      // libuv stops polling a descriptor that has reported an error.
      if (isWatching && status !== 0) poll.start({ readable: true }, polled);
    });
  const poll = koffi.node.poll(fd, { readable: true }, polled);
  return () => {
    isWatching = false;
    poll.close();
  };
}
