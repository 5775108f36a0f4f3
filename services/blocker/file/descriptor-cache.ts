import type { Space } from "../../common/contracts/store.ts";
import type { Disk, DiskFile, OpenMode } from "./disk.ts";
import { isObjectPath } from "./layout.ts";

/** For each I/O thread. Together they stay well under the 4096 that Linux allows a process at least. */
const FILES_MAX = 256;

interface Kept {
  readonly file: DiskFile;
  readonly isWritable: boolean;
  /** How often `closeIdle` had run when it was last used. */
  readonly round: number;
}

/**
 * A disk that keeps objects' files open between uses. On OCFS2 each descriptor's `flock` is a lock of
 * its own in the cluster's lock manager, which costs more to make and tear down than to take again.
 *
 * Its callers cannot tell, so fencing is as without it: `open` gives the file that the path names now,
 * and `close` gives up the lock.
 */
export class DescriptorCache implements Disk {
  readonly location: string;
  readonly #disk: Disk;
  readonly #filesMax: number;
  /** Only those not in use, the longest unused first. */
  readonly #kept = new Map<string, Kept>();
  #round = 0;

  constructor(disk: Disk, filesMax = FILES_MAX) {
    this.location = disk.location;
    this.#disk = disk;
    this.#filesMax = filesMax;
  }

  open(path: string, mode: OpenMode): DiskFile | undefined {
    if (!isObjectPath(path)) return this.#disk.open(path, mode);
    const kept = this.#kept.get(path);
    if (kept && (kept.isWritable || mode === "read") && kept.file.isAtItsPath()) {
      this.#kept.delete(path);
      return this.#lend(path, kept.file, kept.isWritable);
    }
    this.#forget(path);
    const file = this.#disk.open(path, mode);
    return file && this.#lend(path, file, mode !== "read");
  }

  /** Closes the files that have not been used since the last call. */
  closeIdle(): void {
    for (const [path, { round }] of this.#kept) if (round < this.#round) this.#forget(path);
    this.#round++;
  }

  #lend(path: string, file: DiskFile, isWritable: boolean): DiskFile {
    let isLocked = false;
    return {
      read: (target, position) => file.read(target, position),
      write: (source, position) => file.write(source, position),
      punch: (position, length) => file.punch(position, length),
      resize: (sizeBytes) => file.resize(sizeBytes),
      sync: () => file.sync(),
      tryLock: () => (isLocked = file.tryLock()),
      unlock: () => file.unlock(),
      isAtItsPath: () => file.isAtItsPath(),
      status: () => file.status(),
      close: () => {
        try {
          if (isLocked) file.unlock();
        } catch {
          // Closing unlocks too.
          return file.close();
        }
        this.#keep(path, { file, isWritable, round: this.#round });
      },
    };
  }

  #keep(path: string, kept: Kept): void {
    this.#forget(path);
    this.#kept.set(path, kept);
    if (this.#kept.size > this.#filesMax) this.#forget(this.#kept.keys().next().value!);
  }

  #forget(path: string): void {
    const kept = this.#kept.get(path);
    this.#kept.delete(path);
    try {
      kept?.file.close();
    } catch {
      // The descriptor is gone all the same, and whatever was answered had been synced.
    }
  }

  remove(path: string): void {
    this.#forget(path);
    this.#disk.remove(path);
  }

  exists(path: string): boolean {
    return this.#disk.exists(path);
  }

  list(directory: string): string[] | undefined {
    return this.#disk.list(directory);
  }

  makeDirectory(path: string): void {
    this.#disk.makeDirectory(path);
  }

  syncDirectory(path: string): void {
    this.#disk.syncDirectory(path);
  }

  rename(from: string, to: string): boolean {
    return this.#disk.rename(from, to);
  }

  link(from: string, to: string): boolean {
    return this.#disk.link(from, to);
  }

  space(): Space {
    return this.#disk.space();
  }

  sleep(milliseconds: number): void {
    this.#disk.sleep(milliseconds);
  }
}
