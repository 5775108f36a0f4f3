/** The numbers that a client needs, from `doc/proto.md` of the NBD project. All are big-endian. */

export const GREETING = Buffer.from("NBDMAGICIHAVEOPT");
export const OPTION_MAGIC = Buffer.from("IHAVEOPT");
export const REQUEST_MAGIC = 0x25609513;
export const SIMPLE_REPLY_MAGIC = 0x67446698;

export const OPTION_REPLY_BYTES = 20;
export const REPLY_BYTES = 16;

export const FIXED_NEWSTYLE = 1;
export const Option = { info: 6, go: 7 } as const;
export const INFO_EXPORT = 0;
export const OptionReply = {
  ack: 1,
  info: 3,
  firstError: 0x80000000,
  policy: 0x80000002,
  tlsRequired: 0x80000005,
  unknown: 0x80000006,
} as const;

export const EXPORT_READ_ONLY = 1 << 1;
export const Command = { read: 0, write: 1, disconnect: 2, flush: 3, writeZeroes: 6 } as const;
export const COMMAND_NO_HOLE = 2;

export interface Request {
  readonly command: number;
  readonly flags?: number;
  readonly offset?: number;
  readonly length?: number;
}

export function encodeRequest({ command, flags = 0, offset = 0, length = 0 }: Request, cookie = 0): Buffer {
  const header = Buffer.allocUnsafe(28);
  header.writeUInt32BE(REQUEST_MAGIC, 0);
  header.writeUInt16BE(flags, 4);
  header.writeUInt16BE(command, 6);
  header.writeBigUInt64BE(BigInt(cookie), 8);
  header.writeBigUInt64BE(BigInt(offset), 16);
  header.writeUInt32BE(length, 24);
  return header;
}
