import type { Random } from "../support/random.ts";

const PAGE_BYTES = 4096;
const SECTOR_BYTES = 512;

/** Never changed once made; `undefined` is a hole. */
type Page = Uint8Array | undefined;

/** A file whose changes reach the platter sector by sector, in any order, until it is synced. */
export class SimFile {
  size = 0;
  lockedBy: object | undefined;
  #durableSize = 0;
  readonly #pages = new Map<number, Page>();
  readonly #durable = new Map<number, Page>();
  readonly #unsynced = new Map<number, Page[]>();

  get allocatedBytes(): number {
    return this.#pages.size * PAGE_BYTES;
  }

  /** The space that a write there would take. */
  growthBytes(position: number, length: number): number {
    const pages = pagesOf(position, length).filter(({ number }) => !this.#pages.has(number));
    return pages.length * PAGE_BYTES;
  }

  read(target: Uint8Array, position: number): number {
    const length = Math.max(0, Math.min(target.length, this.size - position));
    for (const { number, from, to, at } of pagesOf(position, length)) {
      const page = this.#pages.get(number);
      if (page) target.set(page.subarray(from, to), at);
      else target.fill(0, at, at + to - from);
    }
    return length;
  }

  write(source: Uint8Array, position: number): void {
    for (const { number, from, to, at } of pagesOf(position, source.length)) {
      const page = this.#pages.get(number)?.slice() ?? new Uint8Array(PAGE_BYTES);
      page.set(source.subarray(at, at + to - from), from);
      this.#change(number, page);
    }
    this.size = Math.max(this.size, position + source.length);
  }

  punch(position: number, length: number): void {
    for (const { number, from, to } of pagesOf(position, length)) {
      const page = this.#pages.get(number);
      if (page) this.#change(number, to - from === PAGE_BYTES ? undefined : page.slice().fill(0, from, to));
    }
  }

  resize(size: number): void {
    if (size < this.size) this.punch(size, this.size - size);
    this.size = size;
  }

  sync(): void {
    for (const number of this.#unsynced.keys()) put(this.#durable, number, this.#pages.get(number));
    this.#unsynced.clear();
    this.#durableSize = this.size;
  }

  /**
   * As on Linux, what failed counts as clean and no later sync writes it. The blocker then asks the
   * kernel to drop those pages, which it may decline for the first.
   */
  failSync(random: Random): void {
    const firstPage = this.#pages.get(0);
    this.#scatterUnsynced(random);
    if (random.chance(0.5)) put(this.#pages, 0, firstPage);
  }

  losePower(random: Random): void {
    this.#scatterUnsynced(random);
    put(this.#pages, 0, this.#durable.get(0));
    if (random.chance(0.5)) this.size = this.#durableSize;
    for (const number of this.#pages.keys())
      if (number * PAGE_BYTES >= this.size) this.#change(number, undefined);
    this.sync();
  }

  #scatterUnsynced(random: Random): void {
    // Sometimes a disk keeps nearly all, sometimes nearly nothing.
    const keepChance = random.pick([0, 0.5, 0.5, 0.95]);
    for (const [number, versions] of this.#unsynced) {
      const survivor = () => (random.chance(keepChance) ? random.pick(versions) : this.#durable.get(number));
      let page = survivor();
      if (random.chance(0.2)) {
        page = new Uint8Array(PAGE_BYTES);
        for (let at = 0; at < PAGE_BYTES; at += SECTOR_BYTES)
          page.set(survivor()?.subarray(at, at + SECTOR_BYTES) ?? [], at);
      }
      put(this.#durable, number, page);
      put(this.#pages, number, page);
    }
    this.#unsynced.clear();
  }

  #change(number: number, page: Page): void {
    put(this.#pages, number, page);
    this.#unsynced.set(number, [...(this.#unsynced.get(number) ?? []), page]);
  }
}

interface NameChange {
  readonly inode: SimInode;
  readonly from?: string;
  readonly to?: string;
}

/** A directory that may forget any of the changes made since it was synced. A rename is atomic. */
export class SimDirectory {
  entries = new Map<string, SimInode>();
  #durable = new Map<string, SimInode>();
  #unsynced: NameChange[] = [];

  change(change: NameChange): void {
    apply(this.entries, change);
    this.#unsynced.push(change);
  }

  sync(): void {
    this.#durable = new Map(this.entries);
    this.#unsynced = [];
  }

  losePower(random: Random): void {
    this.entries = this.#durable;
    for (const change of this.#unsynced) if (random.chance(0.5)) apply(this.entries, change);
    this.sync();
    for (const inode of this.entries.values()) inode.losePower(random);
  }

  *files(): Generator<SimFile> {
    for (const inode of this.entries.values()) {
      if (inode instanceof SimFile) yield inode;
      else yield* inode.files();
    }
  }
}

export type SimInode = SimFile | SimDirectory;

function apply(entries: Map<string, SimInode>, { inode, from, to }: NameChange): void {
  if (from !== undefined && entries.get(from) !== inode) return;
  if (from !== undefined) entries.delete(from);
  if (to !== undefined) entries.set(to, inode);
}

function put(pages: Map<number, Page>, number: number, page: Page): void {
  if (page) pages.set(number, page);
  else pages.delete(number);
}

function pagesOf(position: number, length: number) {
  const parts = [];
  for (let at = 0; at < length;) {
    const number = Math.floor((position + at) / PAGE_BYTES);
    const from = (position + at) % PAGE_BYTES;
    const to = Math.min(PAGE_BYTES, from + length - at);
    parts.push({ number, from, to, at });
    at += to - from;
  }
  return parts;
}
