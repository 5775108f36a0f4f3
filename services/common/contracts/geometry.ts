/** The unit of caching. */
export const BUCKET_BYTES = 4096;
/** The unit of copy-on-write. */
export const CHUNK_BYTES = 64 * 1024;
/** The unit of storage. */
export const OBJECT_BYTES = 4 * 1024 * 1024;

export const BUCKETS_PER_CHUNK = CHUNK_BYTES / BUCKET_BYTES;
export const BUCKETS_PER_OBJECT = OBJECT_BYTES / BUCKET_BYTES;
export const CHUNKS_PER_OBJECT = OBJECT_BYTES / CHUNK_BYTES;

/** 1 PiB: what a map of four levels addresses. */
export const VOLUME_BYTES_MAX = 2 ** 50;

/** The part of a byte range that lies in one unit. */
export interface Piece {
  /** Which unit, counted from 0. */
  readonly index: number;
  /** Where the piece starts in its unit. */
  readonly offset: number;
  readonly length: number;
  /** Where the piece starts in the range. */
  readonly position: number;
}

/** Cuts a byte range at every multiple of `unitBytes`. */
export function* piecesOf(start: number, totalBytes: number, unitBytes: number): Generator<Piece> {
  for (let position = 0; position < totalBytes;) {
    const index = Math.floor((start + position) / unitBytes);
    const offset = start + position - index * unitBytes;
    const length = Math.min(unitBytes - offset, totalBytes - position);
    yield { index, offset, length, position };
    position += length;
  }
}

export interface SourceRun {
  readonly source: number;
  readonly offset: number;
  length: number;
}

/** Cuts a range of an object wherever `sourceOf` changes from one chunk to the next. */
export function sourceRuns(offset: number, length: number, sourceOf: (chunk: number) => number): SourceRun[] {
  const runs: SourceRun[] = [];
  for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
    const source = sourceOf(piece.index);
    const last = runs.at(-1);
    if (last?.source === source) last.length += piece.length;
    else runs.push({ source, offset: offset + piece.position, length: piece.length });
  }
  return runs;
}

/** Whether `chunk`'s bit is set in a mask of an object's chunks. */
export function hasChunk(mask: bigint, chunk: number): boolean {
  return ((mask >> BigInt(chunk)) & 1n) === 1n;
}

/** The mask of the chunks that pass a test. */
export function maskOf(isSet: (chunk: number) => boolean): bigint {
  let mask = 0n;
  for (let chunk = 0; chunk < CHUNKS_PER_OBJECT; chunk++) if (isSet(chunk)) mask |= 1n << BigInt(chunk);
  return mask;
}
