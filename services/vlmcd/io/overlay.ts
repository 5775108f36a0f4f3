import type { Allocation } from "../../common/contracts/block-device.ts";
import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { hasCode } from "../../common/contracts/errors.ts";
import {
  CHUNK_BYTES,
  OBJECT_BYTES,
  type Piece,
  piecesOf,
  sourceRuns,
} from "../../common/contracts/geometry.ts";
import {
  type Entry,
  type MapLeaf,
  type Mapper,
  OBJECTS_PER_LEAF,
  type PageRef,
} from "../../common/contracts/mapper.ts";
import type { ObjectCache } from "../../common/contracts/object-cache.ts";
import { FROZEN, type ObjectRef, type ObjectStore, type Owner } from "../../common/contracts/object-store.ts";
import { forEachConcurrently, settleAll } from "../../common/platform/concurrency.ts";
import { ObjectView } from "./object-view.ts";

/** 64 GiB of a volume in about 6 MiB. Others are looked up again when they are needed. */
export const VIEWS_MAX = 16_384;
/** Objects being zeroed at once. */
const ZERO_WIDTH = 8;
const LEAF_BYTES = OBJECTS_PER_LEAF * OBJECT_BYTES;
/** How far one call of `allocation` looks, so that it never holds up other work for long. */
const ALLOCATION_BYTES_MAX = 16 * LEAF_BYTES;

export interface DataPath {
  readonly mapper: Pick<Mapper, "mapLeaf">;
  /** The cache, if there is one. */
  readonly store: ObjectStore;
  readonly cache: ObjectCache | undefined;
}

export interface LiveGeneration extends Owner {
  /** At least every object that has been written in it. */
  readonly written: Set<number>;
}

/** Turns byte ranges into object I/O, for one live generation over a map, or for a map alone. */
export class Overlay {
  /** Whether a change has ever failed. */
  hasFailed = false;
  readonly #path: DataPath;
  readonly #volume: number;
  readonly #map: PageRef | undefined;
  readonly #live: LiveGeneration;
  readonly #views = new Map<number, ObjectView>();
  readonly #loading = new Map<number, Promise<void>>();

  constructor(path: DataPath, { id, map }: Pick<Entry, "id" | "map">, live?: LiveGeneration) {
    this.#path = path;
    this.#volume = id;
    this.#map = map;
    this.#live = live ?? { generation: -1, epoch: FROZEN, written: new Set() };
  }

  get viewCount(): number {
    return this.#views.size;
  }

  /** The same generation under a new epoch, with all that is known of it. Nobody else has written it since. */
  resumed(path: DataPath, epoch: number): Overlay {
    const overlay = new Overlay(path, { id: this.#volume, map: this.#map }, { ...this.#live, epoch });
    for (const [index, view] of this.#views) overlay.#views.set(index, view.under(epoch));
    return overlay;
  }

  async #leaf(index: number): Promise<MapLeaf> {
    return this.#map ? this.#path.mapper.mapLeaf(this.#map, Math.floor(index / OBJECTS_PER_LEAF)) : [];
  }

  async #loadView(index: number): Promise<void> {
    const { generation, epoch, written } = this.#live;
    const ref = {
      generation,
      index,
      epoch,
      volume: this.#volume,
      base: (await this.#leaf(index))[index % OBJECTS_PER_LEAF],
    };
    const states = written.has(index) ? await this.#path.store.chunkStates(ref) : undefined;
    if (this.#views.size >= VIEWS_MAX) this.#forgetOldestViews();
    this.#views.set(index, new ObjectView(ref, states));
  }

  #forgetOldestViews(): void {
    for (const [index, view] of this.#views) {
      if (view.users === 0) this.#views.delete(index);
      if (this.#views.size <= (VIEWS_MAX * 7) / 8) return;
    }
  }

  async #withView<T>(index: number, work: (view: ObjectView) => T | Promise<T>): Promise<T> {
    let view: ObjectView | undefined;
    while (!(view = this.#views.get(index))) {
      if (!this.#loading.has(index)) {
        this.#loading.set(
          index,
          this.#loadView(index).finally(() => this.#loading.delete(index)),
        );
      }
      await this.#loading.get(index);
    }
    view.users++;
    try {
      return await work(view);
    } finally {
      view.users--;
    }
  }

  #refOf(view: ObjectView, source: number): ObjectRef {
    if (source === view.generation) return view;
    const { generation, index } = objectOf(source, view.index);
    return { generation, index, epoch: FROZEN, volume: this.#volume };
  }

  tryRead(offset: number, target: Buffer, start: number, length: number): boolean {
    const { cache } = this.#path;
    for (let done = 0; done < length;) {
      const index = Math.floor((offset + done) / OBJECT_BYTES);
      const view = this.#views.get(index);
      if (!view) return false;
      const from = offset + done - index * OBJECT_BYTES;
      const limit = Math.min(OBJECT_BYTES, from + length - done);
      let chunk = (from / CHUNK_BYTES) | 0;
      const source = view.sourceOf(chunk++);
      while (chunk * CHUNK_BYTES < limit && view.sourceOf(chunk) === source) chunk++;
      const count = Math.min(limit, chunk * CHUNK_BYTES) - from;
      if (source === 0) target.fill(0, start + done, start + done + count);
      else if (!cache?.tryRead(this.#refOf(view, source), from, target, start + done, count)) return false;
      done += count;
    }
    return true;
  }

  tryWrite(offset: number, source: Buffer, start: number, length: number): boolean {
    const { cache } = this.#path;
    for (let done = 0; done < length;) {
      const index = Math.floor((offset + done) / OBJECT_BYTES);
      const view = this.#views.get(index);
      if (!view || !cache) return false;
      const from = offset + done - index * OBJECT_BYTES;
      const count = Math.min(OBJECT_BYTES - from, length - done);
      this.#markWritten(view, from, count);
      if (!cache.tryWrite(view, from, source, start + done, count)) return false;
      done += count;
    }
    return true;
  }

  #markWritten(view: ObjectView, offset: number, length: number): void {
    this.#live.written.add(view.index);
    view.markWritten(offset, length);
  }

  /** Runs `work` on each object's part of a buffer, all at once. */
  #perObject(
    offset: number,
    buffer: Buffer,
    work: (view: ObjectView, offset: number, data: Buffer) => Promise<void>,
  ): Promise<void> {
    const from = offset % OBJECT_BYTES;
    // In a cluster every request comes this way, and nearly all lie in one object that has a view.
    const known =
      from + buffer.length <= OBJECT_BYTES ? this.#views.get((offset - from) / OBJECT_BYTES) : undefined;
    if (known) return work(known, from, buffer);
    return settleAll(
      Array.from(piecesOf(offset, buffer.length, OBJECT_BYTES), (piece) =>
        this.#withView(piece.index, (view) =>
          work(view, piece.offset, buffer.subarray(piece.position, piece.position + piece.length)),
        ),
      ),
    );
  }

  read(offset: number, target: Buffer): Promise<void> {
    return this.#perObject(offset, target, (view, from, data) => {
      const chunk = (from / CHUNK_BYTES) | 0;
      if (from + data.length <= (chunk + 1) * CHUNK_BYTES)
        return this.#readRun(view, view.sourceOf(chunk), from, data);
      return settleAll(
        sourceRuns(from, data.length, (other) => view.sourceOf(other)).map((run) =>
          this.#readRun(
            view,
            run.source,
            run.offset,
            data.subarray(run.offset - from, run.offset - from + run.length),
          ),
        ),
      );
    });
  }

  async readAhead(offset: number, length: number): Promise<void> {
    const { cache } = this.#path;
    for (const piece of cache ? piecesOf(offset, length, OBJECT_BYTES) : []) {
      await this.#withView(piece.index, (view) =>
        settleAll(
          sourceRuns(piece.offset, piece.length, (chunk) => view.sourceOf(chunk))
            .filter(({ source }) => source !== 0)
            .map((run) => cache!.readAhead(this.#refOf(view, run.source), run.offset, run.length)),
        ),
      );
    }
  }

  async #readRun(view: ObjectView, source: number, offset: number, data: Buffer): Promise<void> {
    if (source === 0) return void data.fill(0);
    try {
      await this.#path.store.read(this.#refOf(view, source), [{ offset, data }]);
    } catch (error) {
      // While this read waited, a write may have replaced the chunk and gc freed it.
      if (source === view.generation || !hasCode(error, "corrupt") || !this.#live.written.has(view.index))
        throw error;
      await this.#path.store.read(view, [{ offset, data }]);
    }
  }

  write(offset: number, source: Buffer, durable: boolean): Promise<void> {
    return this.#perObject(offset, source, async (view, from, data) => {
      this.#markWritten(view, from, data.length);
      view.users++;
      try {
        await this.#path.store.write(view, [{ offset: from, data }]);
      } catch (error) {
        this.hasFailed = true;
        throw error;
      } finally {
        view.users--;
        // A zeroing may have overtaken it.
        view.markWritten(from, data.length);
      }
      if (durable) await this.#path.store.flush(view, view.index);
    });
  }

  /** The parts of a range in objects that may hold data. It skips the rest without making views of them. */
  async *#occupied(offset: number, length: number): AsyncGenerator<Piece> {
    for (const span of piecesOf(offset, length, LEAF_BYTES)) {
      const leaf = await this.#leaf(span.index * OBJECTS_PER_LEAF);
      for (const piece of piecesOf(offset + span.position, span.length, OBJECT_BYTES)) {
        if (leaf[piece.index % OBJECTS_PER_LEAF] || this.#live.written.has(piece.index)) {
          yield { ...piece, position: span.position + piece.position };
        }
      }
    }
  }

  zero(offset: number, length: number, durable: boolean): Promise<void> {
    return forEachConcurrently(this.#occupied(offset, length), ZERO_WIDTH, (piece) =>
      this.#withView(piece.index, async (view) => {
        const ranges = sourceRuns(piece.offset, piece.length, (chunk) => Math.sign(view.sourceOf(chunk)))
          .filter((run) => run.source !== 0)
          .map((run) => ({ offset: run.offset, length: run.length }));
        if (ranges.length === 0) return;
        this.#live.written.add(view.index);
        for (const range of ranges) view.markZeroing(range.offset, range.length);
        try {
          await this.#path.store.write(view, ranges);
          for (const range of ranges) view.markZeroed(range.offset, range.length);
        } catch (error) {
          this.hasFailed = true;
          for (const range of ranges) view.markWritten(range.offset, range.length);
          throw error;
        }
        if (durable) await this.#path.store.flush(view, view.index);
      }),
    );
  }

  async allocation(offset: number, wantedBytes: number, countMax: number): Promise<Allocation[]> {
    const length = Math.min(wantedBytes, ALLOCATION_BYTES_MAX);
    const runs: { length: number; zero: boolean }[] = [];
    let covered = 0;
    const extendTo = (position: number, zero: boolean): void => {
      const last = runs.at(-1);
      if (last?.zero === zero) last.length += position - covered;
      else if (position > covered) runs.push({ length: position - covered, zero });
      covered = position;
    };
    for await (const piece of this.#occupied(offset, length)) {
      extendTo(piece.position, true);
      const parts = await this.#withView(piece.index, (view) =>
        sourceRuns(piece.offset, piece.length, (chunk) => view.sourceOf(chunk)),
      );
      for (const part of parts) extendTo(covered + part.length, part.source === 0);
      if (runs.length > countMax) return runs.slice(0, countMax);
    }
    extendTo(length, true);
    return runs.slice(0, countMax);
  }

  /** Whether it is certain that nothing but zeros can be read. */
  async isBlank(): Promise<boolean> {
    if (this.#map) return false;
    for (const index of [...this.#live.written]) {
      const runs = await this.allocation(index * OBJECT_BYTES, OBJECT_BYTES, 2);
      if (runs.some(({ zero }) => !zero)) return false;
    }
    return true;
  }

  async flush(): Promise<void> {
    if (this.#live.epoch !== FROZEN) await this.#path.store.flush(this.#live);
  }
}
