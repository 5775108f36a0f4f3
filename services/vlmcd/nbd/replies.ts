/** Each function fills every byte from `at` up to the position that it returns. */
import type { Allocation } from "../../common/block-device.ts";
import {
  ALLOCATION_CONTEXT,
  AllocationFlag,
  CHUNK_FLAG_DONE,
  Chunk,
  Command,
  Errno,
  SIMPLE_REPLY_MAGIC,
  STRUCTURED_REPLY_MAGIC,
} from "./protocol.ts";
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

export function putAllocation(target: Buffer, at: number, request: Request, runs: Allocation[]): number {
  let end = putChunkHeader(target, at, request, Chunk.blockStatus, 4 + runs.length * EXTENT_BYTES, true);
  end = target.writeUInt32BE(ALLOCATION_CONTEXT.id, end);
  for (const run of runs) {
    end = target.writeUInt32BE(run.length, end);
    end = target.writeUInt32BE(run.zero ? AllocationFlag.hole | AllocationFlag.zero : 0, end);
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
