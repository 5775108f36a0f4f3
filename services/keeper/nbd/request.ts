import { REQUEST_BYTES, REQUEST_MAGIC } from "../../common/contracts/nbd.ts";

export interface Request {
  readonly command: number;
  readonly flags?: number;
  readonly offset?: number;
  readonly length?: number;
}

export function encodeRequest({ command, flags = 0, offset = 0, length = 0 }: Request, cookie = 0): Buffer {
  const header = Buffer.allocUnsafe(REQUEST_BYTES);
  header.writeUInt32BE(REQUEST_MAGIC, 0);
  header.writeUInt16BE(flags, 4);
  header.writeUInt16BE(command, 6);
  header.writeBigUInt64BE(BigInt(cookie), 8);
  header.writeBigUInt64BE(BigInt(offset), 16);
  header.writeUInt32BE(length, 24);
  return header;
}
