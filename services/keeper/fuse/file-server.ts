import { closeSync, readSync, writevSync } from "node:fs";
import { constants } from "node:os";
import { errnoOf, hasCode } from "../../common/contracts/errors.ts";
import { watchReadable } from "../../common/platform/libc.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import * as messages from "./messages.ts";
import { AllocateMode, Opcode, REQUEST_HEADER_BYTES, WRITE_FIELDS_BYTES } from "./messages.ts";
import type { PatientDisk } from "./patient-disk.ts";

const { EIO, ENOSPC, ENOSYS, EOPNOTSUPP } = constants.errno;
/** Lets the other devices have their turn. */
const REQUESTS_PER_TURN_MAX = 64;

/** Shared by all servers: a request is done with before the next one is read. */
const input = Buffer.allocUnsafeSlow(messages.TRANSFER_BYTES_MAX + 4096);
const fields = input.subarray(REQUEST_HEADER_BYTES);

/** Serves a FUSE filesystem in which every name is the same file: the disk. */
export class FileServer {
  readonly #fd: number;
  readonly #disk: PatientDisk;
  readonly #warn: Warn;
  #sizeBytes: number;
  #stopWatching: (() => void) | undefined;

  /** Takes over `fd`, a mounted /dev/fuse that does not block. */
  constructor(fd: number, disk: PatientDisk, sizeBytes: number, warn: Warn) {
    this.#fd = fd;
    this.#disk = disk;
    this.#sizeBytes = sizeBytes;
    this.#warn = warn;
    this.#stopWatching = watchReadable(fd, () => this.#readRequests());
  }

  grow(sizeBytes: number): void {
    this.#sizeBytes = sizeBytes;
    if (this.#stopWatching) writevSync(this.#fd, messages.growthNotice(sizeBytes));
  }

  /** The kernel fails whatever is unanswered, and all that comes later. */
  close(): void {
    if (!this.#stopWatching) return;
    this.#stopWatching();
    this.#stopWatching = undefined;
    closeSync(this.#fd);
  }

  #readRequests(): void {
    for (let count = 0; count < REQUESTS_PER_TURN_MAX && this.#stopWatching; count++) {
      try {
        readSync(this.#fd, input);
      } catch (error) {
        const errno = errnoOf(error);
        if (errno === "EAGAIN" || errno === "EINTR" || errno === "ENOENT") return;
        // ENODEV is the end of the filesystem.
        if (errno !== "ENODEV") this.#warn("cannot read FUSE requests", { err: error });
        return this.close();
      }
      this.#dispatch(input.readUInt32LE(4), input.readBigUInt64LE(8));
    }
  }

  #dispatch(opcode: number, id: bigint): void {
    switch (opcode) {
      case Opcode.read:
        return this.#replyAfter(id, this.#disk.read(offsetField(), fields.readUInt32LE(16)));
      case Opcode.write: {
        const length = fields.readUInt32LE(16);
        const data = Buffer.from(fields.subarray(WRITE_FIELDS_BYTES, WRITE_FIELDS_BYTES + length));
        return this.#replyAfter(id, this.#disk.write(offsetField(), data), messages.writeReply(length));
      }
      // A loop device turns FUA into a write and a sync.
      case Opcode.sync:
        return this.#replyAfter(id, this.#disk.flush());
      case Opcode.allocate:
        return this.#allocate(id);
      case Opcode.init:
        return this.#reply(id, 0, messages.initReply(fields.readUInt32LE(12)));
      case Opcode.lookup:
        return this.#reply(id, 0, messages.lookupReply(this.#sizeBytes));
      case Opcode.getAttributes:
        return this.#reply(id, 0, messages.attributesReply(input.readBigUInt64LE(16), this.#sizeBytes));
      case Opcode.open:
        return this.#reply(id, 0, messages.openReply());
      case Opcode.statFilesystem:
        return this.#reply(id, 0, messages.filesystemReply());
      case Opcode.release:
        return this.#reply(id, 0);
      case Opcode.forget:
      case Opcode.batchForget:
      case Opcode.interrupt:
        return;
      default:
        return this.#reply(id, ENOSYS);
    }
  }

  /** A loop device punches holes for discards and for zeroing alike, so a hole must read as zeroes. */
  #allocate(id: bigint): void {
    const mode = fields.readUInt32LE(24);
    if (!(mode & (AllocateMode.punchHole | AllocateMode.zeroRange))) return this.#reply(id, EOPNOTSUPP);
    const keepSpace = !(mode & AllocateMode.punchHole);
    this.#replyAfter(id, this.#disk.zero(offsetField(), Number(fields.readBigUInt64LE(16)), keepSpace));
  }

  #replyAfter(id: bigint, work: Promise<Buffer | void>, body?: Buffer): void {
    work.then(
      (data) => this.#reply(id, 0, data ?? body),
      (error: unknown) => {
        this.#warn("a device's request failed", { err: error });
        // Never EINVAL, which a loop device takes for a flush that was not needed.
        this.#reply(id, hasCode(error, "no-space") ? ENOSPC : EIO);
      },
    );
  }

  #reply(id: bigint, errno: number, body?: Buffer): void {
    if (!this.#stopWatching) return;
    const header = messages.replyHeader(id, -errno, body?.length ?? 0);
    try {
      writevSync(this.#fd, body ? [header, body] : [header]);
    } catch (error) {
      // ENOENT: nobody waits for it any more.
      if (errnoOf(error) !== "ENOENT") this.#warn("cannot answer a FUSE request", { err: error });
    }
  }
}

/** Reads, writes and allocations all have it behind the file handle. */
function offsetField(): number {
  return Number(fields.readBigUInt64LE(8));
}
