import { CONTENT_PER_GENERATION, contentSource, objectOf } from "../../common/contracts/chunk-sources.ts";
import { hasCode } from "../../common/contracts/errors.ts";
import type { PageRef, SnapshotEntry } from "../../common/contracts/mapper.ts";
import type { ChunkSources, ObjectId } from "../../common/contracts/object-store.ts";
import { ownedMask } from "../../common/contracts/store.ts";
import type { CatalogDraft } from "../catalog/catalog-view.ts";
import { MapWriter } from "../maps/map-writer.ts";
import { stillOwn } from "../transfers/working-copies.ts";
import { type Block, blockOf, chunkBytesOf, sourcesOf } from "./block.ts";
import type { ContentParts } from "./content-parts.ts";
import type { Content } from "./hash-index.ts";

/** Makes one map of content, under a working copy whose id names its objects, its pages and its stamps. */
export class ContentWriter {
  readonly copy: SnapshotEntry;
  /** In whole chunks. */
  addedBytes = 0;
  /** A swap that failed may still land, so the copy must go the way of a leftover. */
  mayStillLand = false;
  readonly #parts: ContentParts;
  readonly #placed = new Map<number, Pick<Content, "source" | "chunks"> | ChunkSources>();
  /** By hash, so that an image that repeats itself stores each block once. */
  readonly #underWay = new Map<string, Promise<Content>>();
  #objectCount = 0;
  #generation: Promise<number> | undefined;

  constructor(parts: ContentParts, copy: SnapshotEntry) {
    this.#parts = parts;
    this.copy = copy;
  }

  /** Puts data at an index of the map, and gives its hash unless it is all zeros. It lies in a buffer of `Digests`. */
  async add(index: number, data: Buffer): Promise<Pick<Content, "hash" | "chunks"> | undefined> {
    const block = blockOf(data);
    if (block.chunks === 0n) return undefined;
    const hash = await this.#parts.digests.sha256(block.bytes);
    const key = hash.toString("latin1");
    if (!this.#underWay.has(key))
      this.#underWay.set(
        key,
        this.#findOrStore(hash, block).finally(() => this.#underWay.delete(key)),
      );
    const { source, chunks } = await this.#underWay.get(key)!;
    this.#placed.set(index, { source, chunks });
    return { hash, chunks };
  }

  /** Puts content at an index that something else is keeping from gc until the commit. */
  link(index: number, content: Pick<Content, "source" | "chunks"> | ChunkSources): void {
    this.#placed.set(index, content);
  }

  async #isWhole({ source, chunks }: Content): Promise<boolean> {
    const status = await this.#parts.store.statObject(objectOf(source, 0), false).catch((error: unknown) => {
      if (!hasCode(error, "corrupt")) throw error;
      return undefined;
    });
    return ownedMask(status) === chunks;
  }

  async #findOrStore(hash: Buffer, { extents, chunks }: Block): Promise<Content> {
    const { hashes, store, catalog } = this.#parts;
    const stamp = this.copy.id;
    for (let found; (found = await hashes.claim(hash, stamp));) {
      if (await this.#isWhole(found)) return found;
      await hashes.markDamaged(found, true);
    }
    const object = await this.#nextObject();
    await store.write({ ...object, epoch: stamp }, extents);
    const source = contentSource(object);
    const add = async (): Promise<Content> => {
      // Gc sweeps a leftover's objects, so their hashes must not appear afterwards.
      stillOwn(await catalog.read(), this.copy);
      return { hash, source, chunks, stamp, damaged: false };
    };
    const content = await hashes.claim(hash, stamp, add).catch((error: unknown) => {
      this.mayStillLand = true;
      throw error;
    });
    if (content!.source === source) this.addedBytes += chunkBytesOf(chunks);
    else this.#parts.onGarbage();
    return content!;
  }

  async #nextObject(): Promise<ObjectId> {
    const position = this.#objectCount++;
    const index = position % CONTENT_PER_GENERATION;
    if (index === 0) this.#generation = this.#startGeneration(position === 0);
    return { generation: await this.#generation!, index };
  }

  async #startGeneration(isFirst: boolean): Promise<number> {
    const { catalog, store } = this.#parts;
    const generation = isFirst
      ? this.copy.id
      : await catalog.update((draft) => {
          const copy = stillOwn(draft.view, this.copy) as SnapshotEntry;
          const id = draft.takeId();
          draft.put({ ...copy, writes: [...copy.writes!, id] });
          return id;
        });
    await store.fence(generation, this.copy.id);
    return generation;
  }

  /** Writes the map, and ends the working copy in the commit that gives the map an owner. */
  async commit<T>(own: (draft: CatalogDraft, map: PageRef | undefined) => T | Promise<T>): Promise<T> {
    const { store, maps, catalog } = this.#parts;
    const map = await new MapWriter(store, maps, this.copy.id, {
      indexes: [...this.#placed.keys()],
      sourcesOf: (index) => {
        const placed = this.#placed.get(index)!;
        return "source" in placed ? sourcesOf(placed) : placed;
      },
      chunkCount: Infinity,
    }).write(undefined);
    return catalog.update((draft) => {
      draft.remove(stillOwn(draft.view, this.copy).id);
      return own(draft, map);
    });
  }
}
