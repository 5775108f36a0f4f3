import { LRUCache } from "lru-cache";
import { type MapLeaf, OBJECTS_PER_LEAF, type PageRef } from "../../common/contracts/mapper.ts";
import type { MetadataStore } from "../../common/contracts/store.ts";
import {
  blobOf,
  decodeBranch,
  decodeLeaf,
  FANOUT,
  type MapBranch,
  objectsUnder,
  pageKey,
  ROOT_LEVEL,
} from "./map-page.ts";

const CACHE_BYTES = 8 * 1024 * 1024;
/** Roughly what a decoded page takes: its array, and this much for each stored byte. */
const PAGE_BYTES = 1280;
const DECODED_PER_STORED_BYTE = 8;

/** Loads the immutable pages of maps on demand. A missing reference is a page of nothing but zeros. */
export class MapReader {
  readonly #store: MetadataStore;
  readonly #pages = new LRUCache<string, Promise<MapLeaf | MapBranch>>({ maxSize: CACHE_BYTES });

  constructor(store: MetadataStore) {
    this.#store = store;
  }

  #page<Page extends MapLeaf | MapBranch>(
    ref: PageRef,
    decode: (bytes: Uint8Array, where: string) => Page,
  ): Promise<Page> {
    const key = pageKey(ref);
    const cached = this.#pages.get(key);
    if (cached) return cached as Promise<Page>;
    const page = this.#store
      .readBlob(blobOf(ref), ref.offset, ref.length)
      .then((bytes) => decode(bytes, `the blob ${blobOf(ref)}`));
    this.#pages.set(key, page, { size: PAGE_BYTES + ref.length * DECODED_PER_STORED_BYTE });
    page.catch(() => this.#pages.delete(key));
    return page;
  }

  async branch(ref: PageRef | undefined): Promise<MapBranch> {
    return ref ? this.#page(ref, decodeBranch) : [];
  }

  async leaf(ref: PageRef | undefined): Promise<MapLeaf> {
    return ref ? this.#page(ref, decodeLeaf) : [];
  }

  async leafAt(root: PageRef, leafIndex: number): Promise<MapLeaf> {
    let ref: PageRef | undefined = root;
    for (let level = ROOT_LEVEL; level > 0 && ref; level--) {
      const slot = Math.floor((leafIndex * OBJECTS_PER_LEAF) / objectsUnder(level - 1)) % FANOUT;
      ref = (await this.branch(ref))[slot];
    }
    return this.leaf(ref);
  }
}
