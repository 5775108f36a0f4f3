import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { OBJECT_BYTES, piecesOf, sourceRuns } from "../../common/contracts/geometry.ts";
import { OBJECTS_PER_LEAF, type PageRef } from "../../common/contracts/mapper.ts";
import { type ChunkSources, FROZEN, type ObjectStore } from "../../common/contracts/object-store.ts";
import { settleAll } from "../../common/platform/concurrency.ts";
import { pageKey } from "./map-page.ts";
import type { MapReader } from "./map-reader.ts";

export const PIECE_BYTES = 1024 * 1024;
/** Pieces being read while one is consumed. */
const PIECES_AHEAD = 3;

export interface Mapped {
  readonly map?: PageRef | undefined;
  readonly sizeBytes: number;
}

export function haveSameMaps(these: readonly Mapped[], those: readonly Mapped[]): boolean {
  return these.every(({ map }, position) => pageKey(map) === pageKey(those[position]?.map));
}

/** The bytes that a map stands for, read from the store so that they displace nothing in the caches. */
export class MapImage implements Mapped {
  readonly map: PageRef | undefined;
  readonly sizeBytes: number;
  readonly pages: MapReader;
  readonly #store: ObjectStore;

  constructor(store: ObjectStore, pages: MapReader, { map, sizeBytes }: Mapped) {
    this.#store = store;
    this.pages = pages;
    this.map = map;
    this.sizeBytes = sizeBytes;
  }

  async sourcesOf(index: number): Promise<ChunkSources | undefined> {
    const leaf = this.map && (await this.pages.leafAt(this.map, Math.floor(index / OBJECTS_PER_LEAF)));
    return leaf?.[index % OBJECTS_PER_LEAF];
  }

  /** Past its end an image reads as zeros. */
  async read(offset: number, target: Buffer): Promise<void> {
    for (const piece of piecesOf(offset, target.length, OBJECT_BYTES)) {
      const sources = await this.sourcesOf(piece.index);
      const runs = sourceRuns(piece.offset, piece.length, (chunk) => sources?.[chunk] ?? 0);
      await settleAll(
        runs.map(async (run) => {
          const start = piece.position + run.offset - piece.offset;
          const data = target.subarray(start, start + run.length);
          if (run.source === 0) return void data.fill(0);
          const object = { ...objectOf(run.source, piece.index), epoch: FROZEN };
          await this.#store.read(object, [{ offset: run.offset, data }]);
        }),
      );
    }
  }

  /** A range, in order. Each buffer is reused once the next is asked for. */
  async *stream(offset: number, length: number): AsyncGenerator<Buffer> {
    const spare: Buffer[] = [];
    const ahead: { buffer: Buffer; data: Buffer; read: Promise<void> }[] = [];
    const pieces = piecesOf(offset, length, PIECE_BYTES);
    try {
      for (;;) {
        for (let next; ahead.length <= PIECES_AHEAD && !(next = pieces.next()).done;) {
          const buffer = spare.pop() ?? Buffer.allocUnsafe(Math.min(length, PIECE_BYTES));
          const data = buffer.subarray(0, next.value.length);
          const read = this.read(offset + next.value.position, data);
          // Its failure is reported when its turn comes.
          read.catch(() => undefined);
          ahead.push({ buffer, data, read });
        }
        const first = ahead.shift();
        if (!first) return;
        await first.read;
        yield first.data;
        spare.push(first.buffer);
      }
    } finally {
      await Promise.allSettled(ahead.map(({ read }) => read));
    }
  }
}
