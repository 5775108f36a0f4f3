import type { Space } from "../../common/contracts/store.ts";

export interface FileStatus {
  readonly sizeBytes: number;
  readonly allocatedBytes: number;
  /** It still has a name. */
  readonly linked: boolean;
}

export type OpenMode = "read" | "write" | "create";

export interface DiskFile {
  /** Fills `target`, unless the file ends first. Returns the bytes read. */
  read(target: Uint8Array, position: number): number;
  write(source: Uint8Array, position: number): void;
  /** Makes a range read as zero, and frees its space where the filesystem can. */
  punch(position: number, length: number): void;
  resize(sizeBytes: number): void;
  sync(): void;
  /** Takes the exclusive lock until `unlock` or `close`. False if another has it. */
  tryLock(): boolean;
  unlock(): void;
  /** Whether opening its path again would give this very file. */
  isAtItsPath(): boolean;
  status(): FileStatus;
  close(): void;
}

/**
 * The blocking file calls that the file blocker makes, with paths relative to the store. Tests put a
 * disk here that forgets what was not synced. Failures are Node's system errors.
 */
export interface Disk {
  /** For messages. */
  readonly location: string;
  /** `undefined` if the file, or for `create` its directory, does not exist. */
  open(path: string, mode: OpenMode): DiskFile | undefined;
  exists(path: string): boolean;
  list(directory: string): string[] | undefined;
  /** Does nothing if it exists. */
  makeDirectory(path: string): void;
  syncDirectory(path: string): void;
  /** False if `from` is gone, or `to` is a directory with entries. */
  rename(from: string, to: string): boolean;
  /** False if `from` is gone, or `to` exists. */
  link(from: string, to: string): boolean;
  /** Removes a file, or a directory with all that is in it, if it exists. */
  remove(path: string): void;
  space(): Space;
  sleep(milliseconds: number): void;
}

/** Closes the file after `use`. */
export function withFile<F extends { close(): void } | undefined, T>(file: F, use: (file: F) => T): T {
  try {
    return use(file);
  } finally {
    file?.close();
  }
}

/** Opens a file for writing in a directory that must exist. */
export function createFile(disk: Disk, path: string): DiskFile {
  const file = disk.open(path, "create");
  if (!file) throw new Error(`cannot create ${disk.location}/${path}: its directory is gone`);
  return file;
}

/** Writes and syncs a whole file, but not its name. Leaves nothing behind if that fails. */
export function writeFile(disk: Disk, path: string, data: Uint8Array): void {
  try {
    withFile(createFile(disk, path), (file) => {
      file.write(data, 0);
      file.sync();
    });
  } catch (error) {
    disk.remove(path);
    throw error;
  }
}

export function readFile(disk: Disk, path: string, offset = 0, length?: number): Uint8Array | undefined {
  return withFile(disk.open(path, "read"), (file) => {
    if (!file) return undefined;
    const data = new Uint8Array(length ?? Math.max(0, file.status().sizeBytes - offset));
    return data.subarray(0, file.read(data, offset));
  });
}

/** Returns the bytes freed. */
export function removeFile(disk: Disk, path: string): number {
  const freedBytes = withFile(disk.open(path, "read"), (file) => file?.status().allocatedBytes ?? 0);
  disk.remove(path);
  return freedBytes;
}
