import { objectOf } from "../../common/contracts/chunk-sources.ts";
import {
  BUCKET_BYTES,
  CHUNK_BYTES,
  CHUNKS_PER_OBJECT,
  hasChunk,
  OBJECT_BYTES,
  piecesOf,
  sourceRuns,
} from "../../common/contracts/geometry.ts";
import {
  type ChunkSources,
  type Extent,
  FROZEN,
  type ObjectStore,
} from "../../common/contracts/object-store.ts";
import type { Content } from "./hash-index.ts";

const ZEROS = Buffer.alloc(BUCKET_BYTES);

/** Up to one object's worth of an image, as it is hashed and stored. */
export interface Block {
  /** Without its trailing zeros, so that a file and a larger volume with the same start share it. */
  readonly bytes: Buffer;
  /** All but its buckets of zeros. */
  readonly extents: readonly Extent[];
  readonly chunks: bigint;
}

export function blockOf(data: Buffer): Block {
  const runs: { offset: number; end: number }[] = [];
  let chunks = 0n;
  for (const { position, length } of piecesOf(0, data.length, BUCKET_BYTES)) {
    if (data[position] === 0 && data.compare(ZEROS, 0, length, position, position + length) === 0) continue;
    const last = runs.at(-1);
    if (last?.end === position) last.end += length;
    else runs.push({ offset: position, end: position + length });
  }
  for (const { offset, end } of runs)
    chunks |= (1n << BigInt(Math.ceil(end / CHUNK_BYTES))) - (1n << BigInt(Math.floor(offset / CHUNK_BYTES)));
  let end = runs.at(-1)?.end ?? 0;
  while (end > 0 && data[end - 1] === 0) end--;
  const extents = runs.map((run) => ({ offset: run.offset, data: data.subarray(run.offset, run.end) }));
  return { bytes: data.subarray(0, end), extents, chunks };
}

export function sourcesOf({ source, chunks }: Pick<Content, "source" | "chunks">): ChunkSources {
  return Array.from({ length: CHUNKS_PER_OBJECT }, (_, chunk) => (hasChunk(chunks, chunk) ? source : 0));
}

export function chunkBytesOf(chunks: bigint): number {
  return chunks.toString(2).replaceAll("0", "").length * CHUNK_BYTES;
}

/** Fills an object's worth of memory. */
export async function readContent(
  store: ObjectStore,
  { source, chunks }: Content,
  target: Buffer,
): Promise<void> {
  const extents: Extent[] = [];
  for (const run of sourceRuns(0, OBJECT_BYTES, (chunk) => Number(hasChunk(chunks, chunk)))) {
    const data = target.subarray(run.offset, run.offset + run.length);
    if (run.source === 0) data.fill(0);
    else extents.push({ offset: run.offset, data });
  }
  await store.read({ ...objectOf(source, 0), epoch: FROZEN }, extents);
}
