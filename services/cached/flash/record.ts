import { crc32 } from "node:zlib";
import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";

/** An object, as one line of ownership has known it. */
export interface ObjectKey {
  readonly generation: number;
  readonly line: number;
  readonly index: number;
}

const [GENERATION_AT, LINE_AT, INDEX_AT, BUCKET_AT, STAMP_AT] = [4, 10, 16, 20, 22];
export const HEADER_BYTES = 32;
export const RECORD_BYTES = HEADER_BYTES + BUCKET_BYTES;

/** A bucket, wherever it lies. */
export interface BucketData {
  readonly buffer: Buffer;
  readonly start: number;
}

function scramble(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  value = Math.imul(value ^ (value >>> 15), 0x846ca68b);
  return value ^ (value >>> 16);
}

/** 32 bits. Different seeds give unrelated hashes. */
export function hashOf({ line, index }: ObjectKey, bucket: number, seed: number): number {
  return scramble(scramble(scramble(line ^ seed) + index) + bucket) >>> 0;
}

export function setOf(key: ObjectKey, bucket: number, setCount: number): number {
  return hashOf(key, bucket, 0) % setCount;
}

/** From 1 to `tagMax`; 0 marks an empty way. */
export function tagOf(key: ObjectKey, bucket: number, tagMax: number): number {
  return (hashOf(key, bucket, 0x51ed270b) % tagMax) + 1;
}

function checksumAt(bytes: Buffer, at: number): number {
  return crc32(bytes.subarray(at + GENERATION_AT, at + RECORD_BYTES));
}

export function encodeRecord(
  bytes: Buffer,
  at: number,
  key: ObjectKey,
  bucket: number,
  data: BucketData,
): void {
  bytes.fill(0, at, at + HEADER_BYTES);
  bytes.writeUIntLE(key.generation, at + GENERATION_AT, 6);
  bytes.writeUIntLE(key.line, at + LINE_AT, 6);
  bytes.writeUInt32LE(key.index, at + INDEX_AT);
  bytes.writeUInt16LE(bucket, at + BUCKET_AT);
  bytes.writeUIntLE(Date.now(), at + STAMP_AT, 6);
  data.buffer.copy(bytes, at + HEADER_BYTES, data.start, data.start + BUCKET_BYTES);
  bytes.writeUInt32LE(checksumAt(bytes, at), at);
}

export function keyAt(bytes: Buffer, at: number): ObjectKey & { readonly bucket: number } {
  return {
    generation: bytes.readUIntLE(at + GENERATION_AT, 6),
    line: bytes.readUIntLE(at + LINE_AT, 6),
    index: bytes.readUInt32LE(at + INDEX_AT),
    bucket: bytes.readUInt16LE(at + BUCKET_AT),
  };
}

/** When it was written; 0 for an empty place. */
export function stampAt(bytes: Buffer, at: number): number {
  return bytes.readUIntLE(at + STAMP_AT, 6);
}

export function hasKey(bytes: Buffer, at: number, key: ObjectKey, bucket: number): boolean {
  const found = keyAt(bytes, at);
  return (
    found.bucket === bucket &&
    found.index === key.index &&
    found.line === key.line &&
    found.generation === key.generation
  );
}

export function isIntact(bytes: Buffer, at: number): boolean {
  return bytes.readUInt32LE(at) === checksumAt(bytes, at);
}
