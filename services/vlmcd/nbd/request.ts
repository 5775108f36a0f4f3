import type { BlockDevice } from "../../common/contracts/block-device.ts";
import { Command, CommandFlag, Errno, REQUEST_MAGIC } from "../../common/contracts/nbd.ts";
import { PAYLOAD_BYTES_MAX } from "./limits.ts";

export interface MetaContext {
  readonly id: number;
  readonly name: string;
  /** The snapshot to compare with. Without one, the context is the allocation. */
  readonly baseId: number | undefined;
}

/** What a handshake agrees on. */
export interface Session {
  readonly name: string;
  readonly device: BlockDevice;
  readonly structured: boolean;
  /** What BLOCK_STATUS reports. */
  readonly contexts: readonly MetaContext[];
}

export interface Request {
  flags: number;
  command: number;
  /** In halves, because a bigint would be an allocation for every request. */
  cookieHigh: number;
  cookieLow: number;
  /** Rounded above 2^53, where it is still far beyond the end of any device. */
  offset: number;
  length: number;
}

/** Overwrites `request` with the header at `source[start]`. False if that is not a request. */
export function decodeRequest(source: Buffer, start: number, request: Request): boolean {
  request.flags = source.readUInt16BE(start + 4);
  request.command = source.readUInt16BE(start + 6);
  request.cookieHigh = source.readInt32BE(start + 8);
  request.cookieLow = source.readInt32BE(start + 12);
  request.offset = source.readUInt32BE(start + 16) * 2 ** 32 + source.readUInt32BE(start + 20);
  request.length = source.readUInt32BE(start + 24);
  return source.readUInt32BE(start) === REQUEST_MAGIC;
}

/** The error with which `request` must be refused, or `Errno.ok`. */
export function checkRequest(request: Request, session: Session): number {
  const { command, flags, length } = request;
  const { device } = session;
  if ((flags & ~allowedFlags(command, session)) !== 0) return Errno.invalid;
  const inside = request.offset <= device.sizeBytes - length;
  switch (command) {
    case Command.read:
      return inside && length <= PAYLOAD_BYTES_MAX ? Errno.ok : Errno.invalid;
    case Command.write:
      if (device.readOnly) return Errno.readOnly;
      if (length > PAYLOAD_BYTES_MAX) return Errno.invalid;
      return inside ? Errno.ok : Errno.noSpace;
    case Command.flush:
      return Errno.ok;
    case Command.trim:
      if (device.readOnly) return Errno.readOnly;
      return inside ? Errno.ok : Errno.invalid;
    case Command.cache:
      return inside ? Errno.ok : Errno.invalid;
    case Command.writeZeroes:
      if (device.readOnly) return Errno.readOnly;
      if (!inside) return Errno.noSpace;
      // Zeroes that keep their space are written out, which is no faster than a WRITE.
      return flags & CommandFlag.fastZero && flags & CommandFlag.noHole ? Errno.unsupported : Errno.ok;
    case Command.blockStatus:
      // A reply needs at least one extent, and an extent cannot be empty.
      return inside && length > 0 && session.contexts.length > 0 ? Errno.ok : Errno.invalid;
    default:
      return Errno.invalid;
  }
}

/** FUA is valid on every command. */
function allowedFlags(command: number, session: Session): number {
  switch (command) {
    case Command.read:
      return CommandFlag.fua | (session.structured ? CommandFlag.dontFragment : 0);
    case Command.writeZeroes:
      return CommandFlag.fua | CommandFlag.noHole | CommandFlag.fastZero;
    case Command.blockStatus:
      return CommandFlag.fua | CommandFlag.requestOne;
    default:
      return CommandFlag.fua;
  }
}
