import { CHUNK_BYTES, hasChunk, piecesOf, sourceRuns } from "../common/contracts/geometry.ts";
import { ChunkState, type Extent, type ObjectRef } from "../common/contracts/object-store.ts";

// What an object's chunk states mean, on any store. An object that has never been written has none.

/** A part of an extent whose bytes all come from one source. */
export interface SourcedPart extends Extent {
  /** 0 for zeros, the object's own generation, or a source of its base. */
  readonly source: number;
}

/** The source that a chunk is still inherited from, or 0. */
export function inheritedSource({ base }: ObjectRef, states: Uint8Array | undefined, chunk: number): number {
  return (states?.[chunk] ?? ChunkState.Inherited) === ChunkState.Inherited ? (base?.[chunk] ?? 0) : 0;
}

/** Cuts the extents of a live object wherever their source changes. */
export function* partsBySource(
  object: ObjectRef,
  states: Uint8Array | undefined,
  extents: readonly Extent[],
): Generator<SourcedPart> {
  const sourceOf = (chunk: number): number =>
    states?.[chunk] === ChunkState.Owned ? object.generation : inheritedSource(object, states, chunk);
  for (const extent of extents) {
    for (const { source, offset, length } of sourceRuns(extent.offset, extent.data.length, sourceOf)) {
      const start = offset - extent.offset;
      yield { source, offset, data: extent.data.subarray(start, start + length) };
    }
  }
}

/** The first chunk under the extents that a frozen object does not hold. */
export function firstMissingChunk(
  states: Uint8Array | undefined,
  extents: readonly Extent[],
): number | undefined {
  for (const { offset, data } of extents) {
    for (const { index } of piecesOf(offset, data.length, CHUNK_BYTES))
      if (states?.[index] !== ChunkState.Owned) return index;
  }
  return undefined;
}

/** The states once the chunks whose bits in `keep` are clear have been freed. */
export function prunedStates(states: Uint8Array, keep: bigint): Uint8Array {
  return states.map((state, chunk) =>
    state === ChunkState.Owned && !hasChunk(keep, chunk) ? ChunkState.Zero : state,
  );
}
