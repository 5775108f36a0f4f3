import { LRUCache } from "lru-cache";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import type { MetadataStore } from "../../common/contracts/store.ts";
import type { Row } from "./rows.ts";

const FORMAT: Format = { magic: "ARCHFILE", version: 1, title: "page of files" };
const PAGE_BYTES_MAX = 256 * 1024;
const PAGES_CACHED = 32;

export type KeyedRow = readonly [key: string, row: Row];

export interface PageLink {
  /** Its lowest key. */
  readonly first: string;
  readonly blob: string;
}

/** Immutable blobs of rows, sorted by key. */
export class FilePages {
  readonly #store: MetadataStore;
  readonly #cached = new LRUCache<string, Promise<KeyedRow[]>>({ max: PAGES_CACHED });

  constructor(store: MetadataStore) {
    this.#store = store;
  }

  read({ blob }: PageLink): Promise<KeyedRow[]> {
    let rows = this.#cached.get(blob);
    if (!rows) {
      rows = this.#store
        .readBlob(blob, 0)
        .then((bytes) => decodeJsonFrame<KeyedRow[]>(FORMAT, bytes, `the blob ${blob}`));
      this.#cached.set(blob, rows);
      rows.catch(() => this.#cached.delete(blob));
    }
    return rows;
  }

  /** As many pages as the rows need. */
  async write(rows: readonly KeyedRow[], newName: () => string): Promise<PageLink[]> {
    if (rows.length === 0) return [];
    const page = encodeJsonFrame(FORMAT, rows);
    if (page.length > PAGE_BYTES_MAX && rows.length > 1) {
      const half = rows.length >> 1;
      return [
        ...(await this.write(rows.slice(0, half), newName)),
        ...(await this.write(rows.slice(half), newName)),
      ];
    }
    const blob = newName();
    await this.#store.writeBlob(blob, page);
    return [{ first: rows[0]![0], blob }];
  }
}
