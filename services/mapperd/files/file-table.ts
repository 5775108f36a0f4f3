import { hasCode } from "../../common/contracts/errors.ts";
import type { FilePages, KeyedRow, PageLink } from "./file-pages.ts";
import type { Row } from "./rows.ts";

/** With more than this in the root, some changes are folded into their page. */
const RECENT_BYTES_MAX = 16 * 1024;

/** The part of the catalog's root that holds accounts, containers and files. */
export interface StoredFileTable {
  readonly pages: readonly PageLink[];
  /** Rows changed since the pages were written; `null` for one removed. */
  readonly recent: Readonly<Record<string, Row | null>>;
  readonly rowCount: number;
}

/** How many items, from the first on, pass a test that only a start of the array passes. */
function countWhile<T>(sorted: readonly T[], test: (item: T) => boolean): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(sorted[middle]!)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The sorted rows of one catalog version, loaded a page at a time. */
export class FileTable {
  readonly #pages: FilePages;
  readonly #stored: StoredFileTable;
  #lastMerged: { readonly position: number; readonly rows: readonly KeyedRow[] } | undefined;

  constructor(pages: FilePages, stored: StoredFileTable = { pages: [], recent: {}, rowCount: 0 }) {
    this.#pages = pages;
    this.#stored = stored;
  }

  get rowCount(): number {
    return this.#stored.rowCount;
  }

  get blobs(): string[] {
    return this.#stored.pages.map(({ blob }) => blob);
  }

  /** The page that a key belongs in. The first takes all below it, even if there is none yet. */
  #positionOf(key: string): number {
    return Math.max(0, countWhile(this.#stored.pages, ({ first }) => first <= key) - 1);
  }

  async #storedRows(position: number): Promise<readonly KeyedRow[]> {
    const link = this.#stored.pages[position];
    return link ? this.#pages.read(link) : [];
  }

  async #mergedRows(position: number): Promise<readonly KeyedRow[]> {
    if (this.#lastMerged?.position === position) return this.#lastMerged.rows;
    const { recent } = this.#stored;
    const unchanged = (await this.#storedRows(position)).filter(([key]) => !Object.hasOwn(recent, key));
    const changed = Object.entries(recent).filter(([key, row]) => row && this.#positionOf(key) === position);
    const rows = [...unchanged, ...(changed as KeyedRow[])].sort(([a], [b]) => (a < b ? -1 : 1));
    return (this.#lastMerged = { position, rows }).rows;
  }

  async get<Kind extends Row>(key: string): Promise<Kind | undefined> {
    const { recent } = this.#stored;
    if (Object.hasOwn(recent, key)) return (recent[key] ?? undefined) as Kind | undefined;
    const rows = await this.#storedRows(this.#positionOf(key));
    const found = rows[countWhile(rows, ([other]) => other < key)];
    return found?.[0] === key ? (found[1] as Kind) : undefined;
  }

  /** The rows from `low` up to but not including `high`. */
  async *between(low: string, high: string, reverse = false): AsyncGenerator<KeyedRow> {
    if (low >= high) return;
    const [first, last] = [this.#positionOf(low), this.#positionOf(high)];
    for (let step = 0; step <= last - first; step++) {
      const rows = await this.#mergedRows(reverse ? last - step : first + step);
      const [start, end] = [low, high].map((bound) => countWhile(rows, ([key]) => key < bound)) as [
        number,
        number,
      ];
      for (let row = 0; row < end - start; row++) yield rows[reverse ? end - 1 - row : start + row]!;
    }
  }

  /** What to store for this table with changes. It may write pages, under names from `newName`. */
  async changed(changes: ReadonlyMap<string, Row | null>, newName: () => string): Promise<StoredFileTable> {
    if (changes.size === 0) return this.#stored;
    let { rowCount } = this.#stored;
    for (const [key, row] of changes)
      rowCount += Number(row !== null) - Number((await this.get(key)) !== undefined);
    const stored = {
      ...this.#stored,
      rowCount,
      recent: { ...this.#stored.recent, ...Object.fromEntries(changes) },
    };
    if (JSON.stringify(stored.recent).length <= RECENT_BYTES_MAX) return stored;
    return new FileTable(this.#pages, stored).#folded(newName).catch((error: unknown) => {
      // A full store must still take deletions, so the root grows until there is room.
      if (hasCode(error, "no-space")) return stored;
      throw error;
    });
  }

  /** Only the page with the most changes, since every lease waits for a commit. */
  async #folded(newName: () => string): Promise<StoredFileTable> {
    const { pages, recent, rowCount } = this.#stored;
    const weights = new Map<number, number>();
    for (const change of Object.entries(recent)) {
      const position = this.#positionOf(change[0]);
      weights.set(position, (weights.get(position) ?? 0) + JSON.stringify(change).length);
    }
    const [busiest] = [...weights].sort(([, a], [, b]) => b - a)[0]!;
    const written = await this.#pages.write(await this.#mergedRows(busiest), newName);
    return {
      pages: [...pages.slice(0, busiest), ...written, ...pages.slice(busiest + 1)],
      recent: Object.fromEntries(Object.entries(recent).filter(([key]) => this.#positionOf(key) !== busiest)),
      rowCount,
    };
  }
}
