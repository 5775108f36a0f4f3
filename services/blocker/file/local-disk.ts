import * as fs from "node:fs";
import { errnoOf } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import type { Space } from "../../common/contracts/store.ts";
import { dropCachedPages, tryLockFile, tryPunchHole, unlockFile } from "../../common/platform/libc.ts";
import type { Disk, DiskFile, FileStatus, OpenMode } from "./disk.ts";

const { O_RDONLY, O_RDWR, O_CREAT } = fs.constants;
const OPEN_FLAGS = { read: O_RDONLY, write: O_RDWR, create: O_RDWR | O_CREAT };
/** The page cache makes its folios as large as a write, and a later small write pays for all of its folio. */
const WRITE_BYTES_MAX = CHUNK_BYTES;
const ZEROS = new Uint8Array(CHUNK_BYTES);

/** Runs `call`, and gives `undefined` if it fails in one of the expected ways. */
function unless<T>(expected: readonly string[], call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (expected.includes(errnoOf(error) ?? "")) return undefined;
    throw error;
  }
}

class LocalFile implements DiskFile {
  readonly #path: string;
  readonly #fd: number;
  #identity: fs.BigIntStats | undefined;

  constructor(path: string, mode: OpenMode) {
    this.#path = path;
    this.#fd = fs.openSync(path, OPEN_FLAGS[mode], 0o600);
  }

  read(target: Uint8Array, position: number): number {
    let done = 0;
    while (done < target.length) {
      const count = fs.readSync(this.#fd, target, done, target.length - done, position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(source: Uint8Array, position: number): void {
    for (let done = 0; done < source.length;) {
      done += fs.writeSync(
        this.#fd,
        source,
        done,
        Math.min(WRITE_BYTES_MAX, source.length - done),
        position + done,
      );
    }
  }

  punch(position: number, length: number): void {
    if (tryPunchHole(this.#fd, position, length)) return;
    for (const piece of piecesOf(position, length, ZEROS.length)) {
      this.write(ZEROS.subarray(0, piece.length), position + piece.position);
    }
  }

  resize(sizeBytes: number): void {
    fs.ftruncateSync(this.#fd, sizeBytes);
  }

  sync(): void {
    try {
      fs.fdatasyncSync(this.#fd);
    } catch (error) {
      // The pages that failed now count as clean, and would show data that the disk does not have.
      dropCachedPages(this.#fd);
      throw error;
    }
  }

  tryLock(): boolean {
    return tryLockFile(this.#fd);
  }

  unlock(): void {
    unlockFile(this.#fd);
  }

  isAtItsPath(): boolean {
    const named = fs.statSync(this.#path, { bigint: true, throwIfNoEntry: false });
    if (!named) return false;
    // No other file can get the number of one that is open.
    const { dev, ino } = (this.#identity ??= fs.fstatSync(this.#fd, { bigint: true }));
    return named.ino === ino && named.dev === dev;
  }

  status(): FileStatus {
    const { size, blocks, nlink } = fs.fstatSync(this.#fd);
    return { sizeBytes: size, allocatedBytes: blocks * 512, linked: nlink > 0 };
  }

  close(): void {
    fs.closeSync(this.#fd);
  }
}

/** A directory of a mounted filesystem. Its files hold users' disks, so only their owner may read them. */
export class LocalDisk implements Disk {
  readonly location: string;

  constructor(directory: string) {
    this.location = directory;
  }

  #resolve(path: string): string {
    return `${this.location}/${path}`;
  }

  open(path: string, mode: OpenMode): DiskFile | undefined {
    return unless(["ENOENT"], () => new LocalFile(this.#resolve(path), mode));
  }

  exists(path: string): boolean {
    // Unlike existsSync, this does not take a failing disk for a missing file.
    return unless(["ENOENT"], () => fs.accessSync(this.#resolve(path)) ?? true) ?? false;
  }

  list(directory: string): string[] | undefined {
    return unless(["ENOENT"], () => fs.readdirSync(this.#resolve(directory)));
  }

  makeDirectory(path: string): void {
    unless(["EEXIST"], () => fs.mkdirSync(this.#resolve(path), 0o700));
  }

  syncDirectory(path: string): void {
    const fd = fs.openSync(this.#resolve(path), O_RDONLY);
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  }

  rename(from: string, to: string): boolean {
    const rename = (): boolean => fs.renameSync(this.#resolve(from), this.#resolve(to)) ?? true;
    return unless(["ENOENT", "ENOTEMPTY", "EEXIST"], rename) ?? false;
  }

  link(from: string, to: string): boolean {
    return (
      unless(["ENOENT", "EEXIST"], () => fs.linkSync(this.#resolve(from), this.#resolve(to)) ?? true) ?? false
    );
  }

  remove(path: string): void {
    fs.rmSync(this.#resolve(path), { recursive: true, force: true });
  }

  space(): Space {
    const { blocks, bavail, bsize } = fs.statfsSync(this.location);
    return { totalBytes: blocks * bsize, freeBytes: bavail * bsize };
  }

  sleep(milliseconds: number): void {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
  }
}
