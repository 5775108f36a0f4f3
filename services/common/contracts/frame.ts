import { crc32 } from "node:zlib";
import { bufferOf } from "./bytes.ts";
import { ArchipelagoError } from "./errors.ts";

export interface Format {
  /** Eight ASCII characters. */
  readonly magic: string;
  readonly version: number;
  /** What to call it in a message. */
  readonly title: string;
}

const VERSION_AT = 8;
const LENGTH_AT = 12;
const BODY_AT = 16;
export const FRAME_OVERHEAD_BYTES = BODY_AT + 4;

export const FRAME_HEADER_BYTES = BODY_AT;

/** What the start of a frame says, before its checksum can vouch for that. */
export function peekFrame(header: Buffer): { magic: string; frameBytes: number } {
  return {
    magic: header.toString("latin1", 0, VERSION_AT),
    frameBytes: header.readUInt32LE(LENGTH_AT) + FRAME_OVERHEAD_BYTES,
  };
}

/** Wraps a stored structure: magic, version, length, body, and a CRC-32 of all that. */
export function encodeFrame(format: Format, body: Uint8Array): Buffer {
  const frame = Buffer.alloc(body.length + FRAME_OVERHEAD_BYTES);
  const end = BODY_AT + body.length;
  frame.write(format.magic, "latin1");
  frame.writeUInt32LE(format.version, VERSION_AT);
  frame.writeUInt32LE(body.length, LENGTH_AT);
  frame.set(body, BODY_AT);
  frame.writeUInt32LE(crc32(frame.subarray(0, end)), end);
  return frame;
}

/** Returns the body of the frame at the start of `bytes`. `where` names the place in errors. */
export function decodeFrame(format: Format, bytes: Uint8Array, where: string): Buffer {
  const frame = bufferOf(bytes);
  const damaged = (how: string): ArchipelagoError =>
    new ArchipelagoError("corrupt", `the ${format.title} in ${where} is damaged: ${how}`);

  if (frame.length < FRAME_OVERHEAD_BYTES) throw damaged("it is cut short");
  if (frame.toString("latin1", 0, VERSION_AT) !== format.magic) throw damaged("its magic number is wrong");
  const version = frame.readUInt32LE(VERSION_AT);
  if (version !== format.version) {
    throw new ArchipelagoError(
      "unsupported",
      `the ${format.title} in ${where} has format version ${version}, and this release reads version ` +
        `${format.version}; use the release that wrote it, or a newer one`,
    );
  }
  const end = BODY_AT + frame.readUInt32LE(LENGTH_AT);
  if (end + 4 > frame.length) throw damaged("it is cut short");
  if (frame.readUInt32LE(end) !== crc32(frame.subarray(0, end))) throw damaged("its checksum is wrong");
  return frame.subarray(BODY_AT, end);
}

export function encodeJsonFrame(format: Format, value: unknown): Buffer {
  return encodeFrame(format, Buffer.from(JSON.stringify(value)));
}

/** The checksum and version vouch for the shape. */
export function decodeJsonFrame<T>(format: Format, bytes: Uint8Array, where: string): T {
  return JSON.parse(decodeFrame(format, bytes, where).toString()) as T;
}
