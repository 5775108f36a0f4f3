import { CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import type { PageRef } from "../../common/contracts/mapper.ts";
import {
  type ChunkSources,
  ChunkState,
  type FenceOptions,
  type ObjectStore,
  type Owner,
} from "../../common/contracts/object-store.ts";
import type { MetadataStore } from "../../common/contracts/store.ts";
import { blobOf, encodeBranch, encodeLeaf, FANOUT, objectsUnder, ROOT_LEVEL } from "./map-page.ts";
import type { MapReader } from "./map-reader.ts";

/** Pages are written together, but a pack lives as long as any page in it, so not too many. */
const PACK_BYTES = 256 * 1024;

export interface MapUpdate {
  /** The objects that change. */
  readonly indexes: readonly number[];
  readonly sourcesOf: (
    index: number,
    former: ChunkSources | undefined,
  ) => Promise<ChunkSources> | ChunkSources;
  /** Chunks from this one on are dropped. */
  readonly chunkCount: number;
}

/** The `sourcesOf` that lays a generation over a map. */
export function layOver(store: ObjectStore, owner: Owner & FenceOptions): MapUpdate["sourcesOf"] {
  return async (index, former) =>
    Array.from(await store.chunkStates({ ...owner, index }), (state, chunk) => {
      if (state === ChunkState.Owned) return owner.generation;
      return state === ChunkState.Zero ? 0 : (former?.[chunk] ?? 0);
    });
}

/** Writes one new map, which shares every page that the update leaves alone. */
export class MapWriter {
  readonly #store: MetadataStore;
  readonly #reader: MapReader;
  readonly #epoch: number;
  readonly #update: MapUpdate;
  #pack = 0;
  #pages: Buffer[] = [];
  #packBytes = 0;

  /** `epoch` names the packs, and must have named no others. */
  constructor(store: MetadataStore, reader: MapReader, epoch: number, update: MapUpdate) {
    this.#store = store;
    this.#reader = reader;
    this.#epoch = epoch;
    this.#update = update;
  }

  async write(base: PageRef | undefined): Promise<PageRef | undefined> {
    const root = await this.#rewrite(base, ROOT_LEVEL, 0, this.#update.indexes);
    await this.#writePack();
    return root;
  }

  async #rewrite(
    ref: PageRef | undefined,
    level: number,
    first: number,
    indexes: readonly number[],
  ): Promise<PageRef | undefined> {
    const { chunkCount } = this.#update;
    if (first * CHUNKS_PER_OBJECT >= chunkCount) return undefined;
    const truncated = ref !== undefined && (first + objectsUnder(level)) * CHUNKS_PER_OBJECT > chunkCount;
    if (indexes.length === 0 && !truncated) return ref;
    return level === 0
      ? this.#rewriteLeaf(ref, first, new Set(indexes))
      : this.#rewriteBranch(ref, level, first, indexes);
  }

  async #rewriteBranch(
    ref: PageRef | undefined,
    level: number,
    first: number,
    indexes: readonly number[],
  ): Promise<PageRef | undefined> {
    const old = await this.#reader.branch(ref);
    const span = objectsUnder(level - 1);
    const bySlot = Array.from({ length: FANOUT }, (): number[] => []);
    for (const index of indexes) bySlot[Math.floor((index - first) / span)]?.push(index);
    const children: (PageRef | undefined)[] = [];
    for (const [slot, within] of bySlot.entries()) {
      const untouched = !old[slot] && within.length === 0;
      children.push(
        untouched ? undefined : await this.#rewrite(old[slot], level - 1, first + slot * span, within),
      );
    }
    return children.some(Boolean) ? this.#add(encodeBranch(children)) : undefined;
  }

  async #rewriteLeaf(
    ref: PageRef | undefined,
    first: number,
    written: Set<number>,
  ): Promise<PageRef | undefined> {
    const old = await this.#reader.leaf(ref);
    const objects = await Promise.all(
      Array.from({ length: FANOUT }, async (_, slot) => {
        const index = first + slot;
        if (!written.has(index)) return this.#truncate(index, old[slot]);
        const sources = this.#truncate(index, await this.#update.sourcesOf(index, old[slot]));
        return sources?.some(Boolean) ? sources : undefined;
      }),
    );
    return objects.some(Boolean) ? this.#add(encodeLeaf(objects)) : undefined;
  }

  #truncate(index: number, sources: ChunkSources | undefined): ChunkSources | undefined {
    const keptChunks = this.#update.chunkCount - index * CHUNKS_PER_OBJECT;
    if (!sources || keptChunks >= CHUNKS_PER_OBJECT) return sources;
    const kept = sources.map((source, chunk) => (chunk < keptChunks ? source : 0));
    return kept.some(Boolean) ? kept : undefined;
  }

  async #add(page: Buffer): Promise<PageRef> {
    if (this.#packBytes + page.length > PACK_BYTES) await this.#writePack();
    const ref = { epoch: this.#epoch, pack: this.#pack, offset: this.#packBytes, length: page.length };
    this.#pages.push(page);
    this.#packBytes += page.length;
    return ref;
  }

  async #writePack(): Promise<void> {
    if (this.#pages.length === 0) return;
    await this.#store.writeBlob(blobOf({ epoch: this.#epoch, pack: this.#pack }), Buffer.concat(this.#pages));
    this.#pack++;
    this.#pages = [];
    this.#packBytes = 0;
  }
}
