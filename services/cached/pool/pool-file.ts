import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { ArchipelagoError, hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import { FileMapping, tryAllocate, tryLockFile, tryPunchHole } from "../../common/platform/libc.ts";
import {
  decodePoolHeader,
  encodePoolHeader,
  layoutOf,
  Pool,
  POOL_HEADER_BYTES,
  type PoolHeader,
} from "./pool.ts";

const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK } = fs.constants;

/** Small, since the kernel holds the address space's lock meanwhile. */
const POPULATE_STEP_BYTES = 8 * 1024 * 1024;

/** The same for the same `identity`, so that a restart finds its pool. */
export function poolPath(directory: string, identity: string): string {
  return join(
    directory,
    `archipelago-${createHash("sha256").update(identity).digest("hex").slice(0, 16)}.pool`,
  );
}

/** Names the setting behind a system call's failure. */
export function poolError(error: unknown, directory: string): ArchipelagoError {
  if (error instanceof ArchipelagoError) return error;
  const { code, message } = toArchipelagoError(error);
  return new ArchipelagoError(
    code,
    `cannot keep the cache in ${directory} (${message}); choose another --cache-dir`,
  );
}

/** The directory is shared with other users, so a file that is not plainly ours is refused. */
function openLocked(path: string, flags: number): number {
  const fd = fs.openSync(path, O_RDWR | O_NOFOLLOW | O_NONBLOCK | flags, 0o600);
  try {
    const status = fs.fstatSync(fd);
    if (!status.isFile() || status.uid !== process.geteuid?.()) {
      throw new ArchipelagoError(
        "invalid",
        `${path} belongs to another user; run as that user, who may have data in it`,
      );
    }
    if (!tryLockFile(fd))
      throw new ArchipelagoError("busy", `${path} is in use by another server; stop that one first`);
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

/** `undefined` for a file that holds nothing to trust: half made, damaged, or from before a reboot. */
function readHeader(fd: number, path: string, bootId: string): PoolHeader | undefined {
  const bytes = Buffer.alloc(POOL_HEADER_BYTES);
  fs.readSync(fd, bytes, 0, bytes.length, 0);
  try {
    const header = decodePoolHeader(bytes, path);
    const whole = fs.fstatSync(fd).size === layoutOf(header).totalBytes;
    return whole && header.bootId === bootId ? header : undefined;
  } catch (error) {
    if (hasCode(error, "corrupt")) return undefined;
    throw error;
  }
}

/** Takes all the memory now, since a mapped page that tmpfs cannot supply later is a SIGBUS. */
function reserve(fd: number, path: string, totalBytes: number): void {
  let reason = "its filesystem cannot reserve space";
  try {
    if (tryAllocate(fd, totalBytes)) return;
  } catch (error) {
    reason = toArchipelagoError(error).message;
  }
  throw new ArchipelagoError(
    "no-space",
    `cannot reserve ${Math.ceil(totalBytes / 2 ** 20)} MiB for the cache in ${path} (${reason}); ` +
      "lower --cache-size, or point --cache-dir at a larger tmpfs",
  );
}

/** A pool in a file on tmpfs, locked for as long as it is open. */
export class PoolFile {
  readonly pool: Pool;
  readonly #fd: number;
  readonly #mapping: FileMapping;
  #open = true;

  /** Reads a pool's header without getting in its server's way. */
  static peek(path: string, bootId: string): PoolHeader | undefined {
    const fd = fs.openSync(path, O_NOFOLLOW | O_NONBLOCK);
    try {
      return readHeader(fd, path, bootId);
    } finally {
      fs.closeSync(fd);
    }
  }

  /** Opens the pool that an earlier process left. One that cannot be trusted is removed. */
  static reopen(path: string, bootId: string): PoolFile | undefined {
    if (!fs.existsSync(path)) return undefined;
    const fd = openLocked(path, 0);
    try {
      const header = readHeader(fd, path, bootId);
      if (header) return new PoolFile(fd, path, header);
      fs.unlinkSync(path);
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
    fs.closeSync(fd);
    return undefined;
  }

  static create(path: string, header: PoolHeader): PoolFile {
    const fd = openLocked(path, O_CREAT | O_EXCL);
    try {
      reserve(fd, path, layoutOf(header).totalBytes);
      fs.writeSync(fd, encodePoolHeader(header));
      return new PoolFile(fd, path, header);
    } catch (error) {
      fs.unlinkSync(path);
      fs.closeSync(fd);
      throw error;
    }
  }

  private constructor(fd: number, path: string, header: PoolHeader) {
    this.#fd = fd;
    this.#mapping = new FileMapping(fd, layoutOf(header).totalBytes);
    this.pool = new Pool(header, path, this.#mapping);
  }

  /** Takes back the memory that `close` gave up. Needed before a reopened pool takes new buckets. */
  reserve(): void {
    reserve(this.#fd, this.pool.location, layoutOf(this.pool.header).totalBytes);
  }

  /** Takes the page faults in the background, so that first writes do not. */
  async populate(): Promise<void> {
    const { totalBytes } = layoutOf(this.pool.header);
    for (let offset = 0; offset < totalBytes && this.#open; offset += POPULATE_STEP_BYTES) {
      if (!(await this.#mapping.populate(offset, Math.min(POPULATE_STEP_BYTES, totalBytes - offset)))) return;
    }
  }

  /** Leaves the buckets for the next process, and gives the memory of free slots back. */
  close(): void {
    const { dataAt, slotCount } = layoutOf(this.pool.header);
    for (let first = 0, slot = 0; slot <= slotCount; slot++) {
      if (slot < slotCount && !this.pool.isPublished(slot)) continue;
      if (slot > first) tryPunchHole(this.#fd, dataAt + first * BUCKET_BYTES, (slot - first) * BUCKET_BYTES);
      first = slot + 1;
    }
    this.#release();
  }

  /** Puts an empty pool in the place of this one, which has nothing dirty. If that fails, this one stays. */
  replaceWith(header: PoolHeader): PoolFile {
    const { location, slotCount } = this.pool;
    const temporary = `${location}.tmp`;
    // Both may not fit.
    for (let slot = 0; slot < slotCount; slot++) this.pool.unpublish(slot);
    this.close();
    fs.rmSync(temporary, { force: true });
    PoolFile.create(temporary, header).#release();
    fs.renameSync(temporary, location);
    return new PoolFile(openLocked(location, 0), location, header);
  }

  remove(): void {
    fs.rmSync(this.pool.location, { force: true });
    tryPunchHole(this.#fd, 0, layoutOf(this.pool.header).totalBytes);
    this.#release();
  }

  #release(): void {
    this.#open = false;
    this.#mapping.detach();
    fs.closeSync(this.#fd);
  }
}
