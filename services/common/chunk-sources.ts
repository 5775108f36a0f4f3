import { CHUNK_BYTES, OBJECT_BYTES, sourceRuns } from "./geometry.ts";
import type { ChunkSources } from "./object-store.ts";

const GENERATION_BYTES = 6;
export const RUN_BYTES = 1 + GENERATION_BYTES;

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
