import type { DataExtent, ImageExport } from "../../common/contracts/admin.ts";
import type { BlockDevice } from "../../common/contracts/block-device.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Entry, SnapshotEntry } from "../../common/contracts/mapper.ts";
import type { VolumeHost } from "../../common/contracts/volume-host.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { CatalogDraft, CatalogView } from "../catalog/catalog-view.ts";
import { addVolume } from "../catalog/entries.ts";
import type { HashIndex } from "../content/hash-index.ts";
import { readImage, writeImage } from "./image-transfer.ts";

/** A vlmcd inside this process, which reads and writes the store directly. */
export interface LocalHost extends Pick<VolumeHost, "remove" | "reconcile"> {
  openById(id: number): Promise<BlockDevice>;
}

export interface WorkingCopyParts {
  /** This process's name. */
  readonly creator: string;
  /** The other processes that may have working copies. */
  readonly otherCreators: () => readonly string[];
  readonly catalog: Catalog;
  readonly host: VolumeHost;
  readonly local: LocalHost;
  readonly hashes: HashIndex;
  readonly onGarbage: () => void;
}

/** The copy as the catalog has it. Fails if its work must not be committed. */
export function stillOwn(view: CatalogView, { id, keeper: creator }: Entry): Entry {
  const copy = view.find(id);
  if (copy && !copy.isLeftover) return copy;
  throw new ArchipelagoError(
    "busy",
    `this transfer was taken for a leftover; see that every mapperd has ${creator} in its --mapperds, and start again`,
  );
}

/** What a working copy holds still, and whether it writes. */
export type Holding = Pick<SnapshotEntry, "map" | "sizeBytes" | "writes" | "stamps">;

/** Transfers, each through an entry without a name. One that is cut short leaves nothing behind. */
export class WorkingCopies {
  readonly #parts: WorkingCopyParts;
  readonly #making = new Set<Promise<unknown>>();
  readonly #inUse = new Set<number>();

  constructor(parts: WorkingCopyParts) {
    this.#parts = parts;
  }

  async #remove({ id }: Entry): Promise<void> {
    await this.#parts.local.remove(id);
    this.#parts.onGarbage();
  }

  /** Removes what a crash left, here or in a process that is no longer part of the cluster. */
  async removeLeftovers(): Promise<void> {
    const { catalog, creator, otherCreators, hashes } = this.#parts;
    const { entries } = await catalog.cut();
    await Promise.allSettled(this.#making);
    const unkept = entries.filter(
      (entry) =>
        entry.keeper !== undefined && !otherCreators().includes(entry.keeper) && !this.#inUse.has(entry.id),
    );
    if (unkept.length === 0) return;
    const leftovers = await catalog.update((draft) =>
      unkept.flatMap(({ id }) => {
        const copy = draft.view.find(id);
        // It may have been finished meanwhile.
        return copy?.keeper === undefined ? [] : draft.put({ ...copy, keeper: creator, isLeftover: true });
      }),
    );
    if (leftovers.some((copy) => "stamps" in copy)) await hashes.voidPendingChanges();
    for (const copy of leftovers) await this.#remove(copy);
  }

  /** Keeps a new copy from being taken for a leftover until `use` has ended. */
  async #keeping<E extends Entry, T>(make: Promise<E>, use: (copy: E) => Promise<T>): Promise<T> {
    const made = make.then((copy) => (this.#inUse.add(copy.id), copy));
    this.#making.add(made);
    const copy = await made.finally(() => this.#making.delete(made));
    return use(copy).finally(() => this.#inUse.delete(copy.id));
  }

  /**
   * Keeps gc off a map, and off all that the copy writes, while `use` runs. Afterwards the copy goes, unless
   * `use` has named or removed it, or `mustLinger`.
   */
  hold<T>(
    choose: (draft: CatalogDraft) => Holding | Promise<Holding>,
    use: (copy: SnapshotEntry) => Promise<T>,
    mustLinger = (): boolean => false,
  ): Promise<T> {
    const { catalog, creator } = this.#parts;
    const make = catalog.update(async (draft): Promise<SnapshotEntry> => {
      const { map, sizeBytes, writes, stamps } = await choose(draft);
      const fields = draft.newEntry({ keeper: creator });
      return draft.put({ ...fields, kind: "snapshot", family: fields.id, map, sizeBytes, writes, stamps });
    });
    const release = ({ id }: Entry): Promise<void> =>
      catalog.update((draft) => {
        const copy = draft.view.find(id);
        if (copy?.keeper === undefined || copy.isLeftover || mustLinger()) return;
        draft.remove(id);
        if ("writes" in copy) this.#parts.onGarbage();
      });
    // If that fails, it goes with the leftovers.
    return this.#keeping(make, (copy) => use(copy).finally(() => release(copy).catch(() => undefined)));
  }

  /** Makes a copy and opens it. It is removed afterwards, unless `finish` has given it a name. */
  #using<T>(
    make: () => Promise<Entry>,
    use: (device: BlockDevice) => Promise<void>,
    finish: (copy: Entry) => Promise<T>,
  ): Promise<T> {
    return this.#keeping(make(), async (copy) => {
      try {
        const device = await this.#parts.local.openById(copy.id);
        await use(device).finally(() => device.close());
        return await finish(copy);
      } catch (error) {
        const isUnnamed = (await this.#parts.catalog.read()).find(copy.id)?.keeper !== undefined;
        // If this fails too, it goes with the leftovers.
        if (isUnnamed) await this.#remove(copy).catch(() => undefined);
        throw error;
      }
    });
  }

  importImage(name: string, sizeBytes: number, extents: AsyncIterable<DataExtent>): Promise<Entry> {
    const { catalog, creator, local } = this.#parts;
    return this.#using(
      () =>
        catalog.update((draft) => {
          draft.view.checkNameIsFree(name);
          draft.view.checkHasRoom();
          return addVolume(draft, { keeper: creator }, sizeBytes);
        }),
      (device) => writeImage(device, extents),
      async (copy) => {
        await local.reconcile(copy.id);
        return catalog.update((draft) => {
          draft.view.checkNameIsFree(name);
          return draft.put({ ...stillOwn(draft.view, copy), name, keeper: undefined });
        });
      },
    );
  }

  exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void> {
    const { catalog, creator, host } = this.#parts;
    return this.#using(
      // A snapshot of its own holds the data still, whatever is written or removed meanwhile.
      async () => {
        const source = (await catalog.read()).get(name);
        if (source.kind === "volume") return host.snapshot(source.id, { keeper: creator });
        return catalog.update((draft) =>
          draft.put({ ...draft.view.snapshot(name), ...draft.newEntry({ keeper: creator }) }),
        );
      },
      (device) => consume({ sizeBytes: device.sizeBytes, extents: readImage(device) }),
      (copy) => this.#remove(copy),
    );
  }
}
