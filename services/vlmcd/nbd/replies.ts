/** Each function fills every byte from `at` up to the position that it returns. */
import {
  CHUNK_FLAG_DONE,
  Chunk,
  Command,
  Errno,
  SIMPLE_REPLY_MAGIC,
  STRUCTURED_REPLY_MAGIC,
} from "../../common/contracts/nbd.ts";
import type { ContextStatus } from "./meta-contexts.ts";
import type { Request } from "./request.ts";

/** Enough for any reply, not counting its data or extents. */
export const HEADER_ROOM_BYTES = 64;
export const EXTENT_BYTES = 8;

/** The reply, or the last chunk of one, that carries nothing but the outcome. */
export function putOutcome(
  target: Buffer,
  at: number,
  request: Request,
  errno: number,
  structured: boolean,
): number {
  // Only these two must be structured, and a simple reply is shorter.
  if (!structured || (request.command !== Command.read && request.command !== Command.blockStatus)) {
    return putSimpleHeader(target, at, request, errno);
  }
  if (errno === Errno.ok) return putChunkHeader(target, at, request, Chunk.none, 0, true);
  const body = putChunkHeader(target, at, request, Chunk.error, 6, true);
  target.writeUInt32BE(errno, body);
  return target.writeUInt16BE(0, body + 4);
}

export function dataHeaderBytes(structured: boolean): number {
  return structured ? 28 : 16;
}

export function putSimpleHeader(target: Buffer, at: number, request: Request, errno: number): number {
  target.writeUInt32BE(SIMPLE_REPLY_MAGIC, at);
  target.writeUInt32BE(errno, at + 4);
  target.writeInt32BE(request.cookieHigh, at + 8);
  return target.writeInt32BE(request.cookieLow, at + 12);
}

/** Goes before `length` bytes of data from `offset` on the device. */
export function putDataChunkHeader(
  target: Buffer,
  at: number,
  request: Request,
  offset: number,
  length: number,
  done: boolean,
): number {
  const body = putChunkHeader(target, at, request, Chunk.data, 8 + length, done);
  target.writeUInt32BE(Math.floor(offset / 2 ** 32), body);
  return target.writeUInt32BE(offset >>> 0, body + 4);
}

/** One chunk for each context. */
export function putStatuses(
  target: Buffer,
  at: number,
  request: Request,
  statuses: readonly ContextStatus[],
): number {
  let end = at;
  for (const status of statuses) {
    const isLast = status === statuses.at(-1);
    end = putChunkHeader(
      target,
      end,
      request,
      Chunk.blockStatus,
      4 + status.extents.length * EXTENT_BYTES,
      isLast,
    );
    end = target.writeUInt32BE(status.id, end);
    for (const { length, flags } of status.extents)
      end = target.writeUInt32BE(flags, target.writeUInt32BE(length, end));
  }
  return end;
}

function putChunkHeader(
  target: Buffer,
  at: number,
  request: Request,
  type: number,
  length: number,
  done: boolean,
): number {
  target.writeUInt32BE(STRUCTURED_REPLY_MAGIC, at);
  target.writeUInt16BE(done ? CHUNK_FLAG_DONE : 0, at + 4);
  target.writeUInt16BE(type, at + 6);
  target.writeInt32BE(request.cookieHigh, at + 8);
  target.writeInt32BE(request.cookieLow, at + 12);
  return target.writeUInt32BE(length, at + 16);
}
