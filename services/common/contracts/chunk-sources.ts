import { CHUNK_BYTES, OBJECT_BYTES, sourceRuns } from "./geometry.ts";
import type { ChunkSources, ObjectId } from "./object-store.ts";

const GENERATION_BYTES = 6;
export const RUN_BYTES = 1 + GENERATION_BYTES;

/** Sources from here on name a content object, which may stand at any index of any map. */
const CONTENT_FIRST = 2 ** 47;
export const CONTENT_PER_GENERATION = 1024;

export function isContent(source: number): boolean {
  return source >= CONTENT_FIRST;
}

export function contentSource({ generation, index }: ObjectId): number {
  return CONTENT_FIRST + generation * CONTENT_PER_GENERATION + index;
}

/** The frozen object that a source stands for at an index of a map. */
export function objectOf(source: number, index: number): ObjectId {
  if (!isContent(source)) return { generation: source, index };
  const place = source - CONTENT_FIRST;
  return { generation: Math.floor(place / CONTENT_PER_GENERATION), index: place % CONTENT_PER_GENERATION };
}

/** As runs of a count and a generation, which is how map leaves store them and streams carry them. */
export function encodeSources(sources: ChunkSources): Buffer {
  const runs = sourceRuns(0, OBJECT_BYTES, (chunk) => sources[chunk] ?? 0);
  const bytes = Buffer.alloc(runs.length * RUN_BYTES);
  let at = 0;
  for (const run of runs)
    at = bytes.writeUIntLE(run.source, bytes.writeUInt8(run.length / CHUNK_BYTES, at), GENERATION_BYTES);
  return bytes;
}

export function decodeSources(bytes: Buffer): ChunkSources {
  const sources: number[] = [];
  for (let at = 0; at < bytes.length; at += RUN_BYTES) {
    const generation = bytes.readUIntLE(at + 1, GENERATION_BYTES);
    for (let count = bytes.readUInt8(at); count > 0; count--) sources.push(generation);
  }
  return sources;
}
