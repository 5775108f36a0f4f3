import { constants } from "node:fs";

// The structures of <linux/fuse.h>, protocol 7.31, on a little-endian machine.

export const Opcode = {
  lookup: 1,
  forget: 2,
  getAttributes: 3,
  open: 14,
  read: 15,
  write: 16,
  statFilesystem: 17,
  release: 18,
  sync: 20,
  init: 26,
  interrupt: 36,
  batchForget: 42,
  allocate: 43,
} as const;

/** The root directory is node 1. */
const FILE_NODE = 2n;
export const REQUEST_HEADER_BYTES = 40;
/** Of the fields before a write's data. */
export const WRITE_FIELDS_BYTES = 40;
export const TRANSFER_BYTES_MAX = 1024 * 1024;
export const AllocateMode = { punchHole: 0x02, zeroRange: 0x10 } as const;

const REPLY_HEADER_BYTES = 16;
const PAGE_BYTES = 4096;
/** As many as a loop device has in flight. It bounds the data that the keeper holds. */
const REQUESTS_MAX = 128;
/** FUSE_ASYNC_READ, FUSE_BIG_WRITES, FUSE_ASYNC_DIO and FUSE_MAX_PAGES. */
const FEATURES = (1 << 0) | (1 << 5) | (1 << 15) | (1 << 22);
const FOPEN_DIRECT_IO = 1;
const NOTIFY_STORE = 4;
const VALID_SECONDS = 1n << 24n;

function structure(bytes: number, fill: (fields: Buffer) => unknown): Buffer {
  const fields = Buffer.alloc(bytes);
  fill(fields);
  return fields;
}

/** `status` is a negated errno, or with the id 0 the kind of a notification. */
export function replyHeader(id: bigint, status: number, bodyBytes: number): Buffer {
  const header = Buffer.allocUnsafe(REPLY_HEADER_BYTES);
  header.writeUInt32LE(REPLY_HEADER_BYTES + bodyBytes, 0);
  header.writeInt32LE(status, 4);
  header.writeBigUInt64LE(id, 8);
  return header;
}

export function initReply(kernelFeatures: number): Buffer {
  return structure(64, (fields) => {
    fields.writeUInt32LE(7, 0);
    fields.writeUInt32LE(31, 4);
    fields.writeUInt32LE(FEATURES & kernelFeatures, 12);
    fields.writeUInt16LE(REQUESTS_MAX, 16);
    fields.writeUInt16LE(REQUESTS_MAX, 18);
    fields.writeUInt32LE(TRANSFER_BYTES_MAX, 20);
    fields.writeUInt16LE(TRANSFER_BYTES_MAX / PAGE_BYTES, 28);
  });
}

/** Puts a node's attributes behind `prefixBytes` of other fields. */
function withAttributes(prefixBytes: number, node: bigint, fileBytes: number): Buffer {
  return structure(prefixBytes + 88, (fields) => {
    const isFile = node === FILE_NODE;
    fields.writeBigUInt64LE(node, prefixBytes);
    fields.writeBigUInt64LE(BigInt(isFile ? fileBytes : 0), prefixBytes + 8);
    fields.writeUInt32LE(isFile ? constants.S_IFREG | 0o600 : constants.S_IFDIR | 0o700, prefixBytes + 60);
    fields.writeUInt32LE(1, prefixBytes + 64);
  });
}

export function attributesReply(node: bigint, fileBytes: number): Buffer {
  const fields = withAttributes(16, node, fileBytes);
  fields.writeBigUInt64LE(VALID_SECONDS, 0);
  return fields;
}

export function lookupReply(fileBytes: number): Buffer {
  const fields = withAttributes(40, FILE_NODE, fileBytes);
  fields.writeBigUInt64LE(FILE_NODE, 0);
  fields.writeBigUInt64LE(VALID_SECONDS, 16);
  fields.writeBigUInt64LE(VALID_SECONDS, 24);
  return fields;
}

/** Without a page cache, which would be a second copy of what the device's own holds. */
export function openReply(): Buffer {
  return structure(16, (fields) => fields.writeUInt32LE(FOPEN_DIRECT_IO, 8));
}

export function writeReply(length: number): Buffer {
  return structure(8, (fields) => fields.writeUInt32LE(length));
}

/** A loop device takes the unit of its discards from the block size. */
export function filesystemReply(): Buffer {
  return structure(80, (fields) => {
    fields.writeUInt32LE(PAGE_BYTES, 40);
    fields.writeUInt32LE(255, 44);
  });
}

/** Stores no bytes at the new end. The kernel would ignore new attributes that raced with a write. */
export function growthNotice(fileBytes: number): Buffer[] {
  const body = structure(24, (fields) => {
    fields.writeBigUInt64LE(FILE_NODE, 0);
    fields.writeBigUInt64LE(BigInt(fileBytes), 8);
  });
  return [replyHeader(0n, NOTIFY_STORE, body.length), body];
}
