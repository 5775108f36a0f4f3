import { basename, dirname } from "node:path";
import type { Disk, DiskFile, OpenMode } from "../../services/blocker/file/disk.ts";
import type { Random } from "../support/random.ts";
import { SimDirectory, SimFile, type SimInode } from "./sim-inode.ts";

export function systemError(code: string): Error {
  return Object.assign(new Error(`${code}: simulated`), { code });
}

/** A filesystem in RAM that keeps only what POSIX promises when the power goes. */
export class SimFilesystem {
  readonly root = new SimDirectory();
  capacityBytes = Infinity;

  get usedBytes(): number {
    return [...new Set(this.root.files())].reduce((sum, file) => sum + file.allocatedBytes, 0);
  }

  find(path: string): SimInode | undefined {
    let inode: SimInode | undefined = this.root;
    for (const name of path === "." ? [] : path.split("/"))
      inode = (inode as SimDirectory | undefined)?.entries.get(name);
    return inode;
  }

  directory(path: string): SimDirectory | undefined {
    return this.find(path) as SimDirectory | undefined;
  }

  losePower(random: Random): void {
    this.root.losePower(random);
  }
}

/** One process's use of a filesystem. */
export class SimDisk implements Disk {
  readonly location = "/simulated";
  /** Runs before each call. It may throw in its place, or do what others do while this process is stalled. */
  before: (call: string, path: string) => void = () => {};
  openCount = 0;
  readonly #filesystem: SimFilesystem;
  readonly #random: Random;
  readonly #locked = new Set<SimFile>();

  constructor(filesystem: SimFilesystem, random: Random) {
    this.#filesystem = filesystem;
    this.#random = random;
  }

  /** As when the process dies. */
  releaseLocks(): void {
    for (const file of this.#locked) file.lockedBy = undefined;
    this.#locked.clear();
  }

  open(path: string, mode: OpenMode): DiskFile | undefined {
    this.before("open", path);
    const directory = this.#filesystem.directory(dirname(path));
    if (mode === "create" && directory && !directory.entries.has(basename(path))) {
      directory.change({ inode: new SimFile(), to: basename(path) });
    }
    const file = this.#filesystem.find(path) as SimFile | undefined;
    return file && this.#handle(file, path, mode);
  }

  #handle(file: SimFile, path: string, mode: OpenMode): DiskFile {
    this.openCount++;
    const filesystem = this.#filesystem;
    const step = <T>(call: string, run: () => T): T => {
      this.before(call, path);
      return run();
    };
    const unlock = () => {
      if (file.lockedBy !== handle) return;
      file.lockedBy = undefined;
      this.#locked.delete(file);
    };
    const handle: DiskFile = {
      read: (target, position) => step("read", () => file.read(target, position)),
      write: (source, position) =>
        step("write", () => {
          if (mode === "read") throw systemError("EBADF");
          const growth =
            filesystem.capacityBytes === Infinity ? 0 : file.growthBytes(position, source.length);
          if (growth > 0 && filesystem.usedBytes + growth > filesystem.capacityBytes)
            throw systemError("ENOSPC");
          file.write(source, position);
        }),
      punch: (position, length) => step("punch", () => file.punch(position, length)),
      resize: (size) => step("resize", () => file.resize(size)),
      sync: () => {
        try {
          this.before("sync", path);
        } catch (error) {
          if ((error as NodeJS.ErrnoException).code === "EIO") file.failSync(this.#random);
          throw error;
        }
        file.sync();
      },
      tryLock: () =>
        step("lock", () => {
          if ((file.lockedBy ??= handle) === handle) this.#locked.add(file);
          return file.lockedBy === handle;
        }),
      unlock: () => step("unlock", unlock),
      isAtItsPath: () => step("isAtItsPath", () => filesystem.find(path) === file),
      status: () =>
        step("status", () => ({
          sizeBytes: file.size,
          allocatedBytes: file.allocatedBytes,
          linked: filesystem.find(path) === file,
        })),
      close: () => {
        this.openCount--;
        unlock();
      },
    };
    return handle;
  }

  exists(path: string): boolean {
    this.before("exists", path);
    return this.#filesystem.find(path) !== undefined;
  }

  list(path: string): string[] | undefined {
    this.before("list", path);
    const directory = this.#filesystem.directory(path);
    return directory && [...directory.entries.keys()];
  }

  makeDirectory(path: string): void {
    this.before("makeDirectory", path);
    if (this.#filesystem.find(path)) return;
    this.#filesystem.directory(dirname(path))!.change({ inode: new SimDirectory(), to: basename(path) });
  }

  syncDirectory(path: string): void {
    this.before("syncDirectory", path);
    const directory = this.#filesystem.directory(path);
    if (!directory) throw systemError("ENOENT");
    directory.sync();
  }

  rename(from: string, to: string): boolean {
    this.before("rename", from);
    if (dirname(from) !== dirname(to)) throw new Error("a rename between directories is not simulated");
    const [inode, target] = [this.#filesystem.find(from), this.#filesystem.find(to)];
    if (!inode || (target instanceof SimDirectory && target.entries.size > 0)) return false;
    this.#filesystem.directory(dirname(to))!.change({ inode, from: basename(from), to: basename(to) });
    return true;
  }

  link(from: string, to: string): boolean {
    this.before("link", from);
    const inode = this.#filesystem.find(from);
    if (!inode || this.#filesystem.find(to)) return false;
    this.#filesystem.directory(dirname(to))!.change({ inode, to: basename(to) });
    return true;
  }

  remove(path: string): void {
    this.before("remove", path);
    const inode = this.#filesystem.find(path);
    if (inode) this.#filesystem.directory(dirname(path))!.change({ inode, from: basename(path) });
  }

  space() {
    const totalBytes = Math.min(this.#filesystem.capacityBytes, 2 ** 40);
    return { totalBytes, freeBytes: totalBytes - this.#filesystem.usedBytes };
  }

  sleep(): void {}
}
