import { CHUNK_BYTES, CHUNKS_PER_OBJECT, piecesOf } from "../../common/contracts/geometry.ts";
import { type ChunkSources, ChunkState, type ObjectRef } from "../../common/contracts/object-store.ts";

/** A zeroing of the whole chunk is under way. Until it is answered, the live object is asked. */
const ZEROING = 3;

/**
 * Where to read each chunk of one object of a volume. Asking the live object is always right, as it
 * falls back on its base; this knows when the base or nothing at all will do, so that clones share
 * their image's buckets. So a chunk counts as owned from before a write is sent.
 */
export class ObjectView implements ObjectRef {
  readonly generation: number;
  readonly index: number;
  readonly epoch: number;
  readonly volume: number | undefined;
  readonly base: ChunkSources | undefined;
  /** Calls under way, during which the store may not show what this knows. */
  users = 0;
  readonly #states: Uint8Array;

  constructor({ generation, index, epoch, volume, base }: ObjectRef, states: Uint8Array | undefined) {
    this.generation = generation;
    this.index = index;
    this.epoch = epoch;
    this.volume = volume;
    this.base = base;
    this.#states = states ?? new Uint8Array(CHUNKS_PER_OBJECT);
  }

  under(epoch: number): ObjectView {
    return new ObjectView({ ...this, epoch }, this.#states);
  }

  /** The generation to read a chunk from, or 0 for zeros. */
  sourceOf(chunk: number): number {
    const state = this.#states[chunk];
    if (state === ChunkState.Inherited) return this.base?.[chunk] ?? 0;
    return state === ChunkState.Zero ? 0 : this.generation;
  }

  markWritten(offset: number, length: number): void {
    const last = ((offset + length - 1) / CHUNK_BYTES) | 0;
    for (let chunk = (offset / CHUNK_BYTES) | 0; chunk <= last; chunk++)
      this.#states[chunk] = ChunkState.Owned;
  }

  markZeroing(offset: number, length: number): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      this.#states[piece.index] = piece.length === CHUNK_BYTES ? ZEROING : ChunkState.Owned;
    }
  }

  /** A chunk that was written in the meantime stays owned. */
  markZeroed(offset: number, length: number): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      if (piece.length === CHUNK_BYTES && this.#states[piece.index] === ZEROING)
        this.#states[piece.index] = ChunkState.Zero;
    }
  }
}
