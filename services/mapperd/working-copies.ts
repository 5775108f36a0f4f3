import type { DataExtent, ImageExport } from "../common/admin.ts";
import type { BlockDevice } from "../common/block-device.ts";
import { ArchipelagoError } from "../common/errors.ts";
import type { Entry } from "../common/mapper.ts";
import type { VolumeHost } from "../common/volume-host.ts";
import type { Catalog } from "./catalog.ts";
import { addVolume } from "./entries.ts";
import { readImage, writeImage } from "./image-transfer.ts";

/** A vlmcd inside this process, which reads and writes the store directly. */
export interface LocalHost extends Pick<VolumeHost, "remove" | "settle"> {
  openById(id: number): Promise<BlockDevice>;
}

export interface WorkingCopyParts {
  /** This process's name. */
  readonly keeper: string;
  /** The other processes that may have working copies. */
  readonly otherKeepers: () => readonly string[];
  readonly catalog: Catalog;
  readonly host: VolumeHost;
  readonly local: LocalHost;
  readonly onGarbage: () => void;
}

/** Imports and exports, each through an entry without a name. One that is cut short leaves nothing behind. */
export class WorkingCopies {
  readonly #parts: WorkingCopyParts;
  #runningCount = 0;
  #startedCount = 0;

  constructor(parts: WorkingCopyParts) {
    this.#parts = parts;
  }

  async #remove({ id }: Entry): Promise<void> {
    await this.#parts.local.remove(id);
    this.#parts.onGarbage();
  }

  /** Removes what a crash left, here or in a process that is no longer part of the cluster. */
  async removeLeftovers(): Promise<void> {
    const { catalog, keeper, otherKeepers } = this.#parts;
    const [startedCount, wasIdle] = [this.#startedCount, this.#runningCount === 0];
    const { entries } = await catalog.cut();
    const isIdle = wasIdle && startedCount === this.#startedCount;
    for (const entry of entries) {
      if (entry.keeper === undefined || otherKeepers().includes(entry.keeper)) continue;
      if (entry.keeper === keeper ? isIdle : await this.#takeOver(entry)) await this.#remove(entry);
    }
  }

  /** False if it has been given a name meanwhile. Its former keeper, should that be alive, no longer can. */
  #takeOver({ id }: Entry): Promise<boolean> {
    return this.#parts.catalog.update((draft) => {
      const copy = draft.view.find(id);
      if (copy?.keeper !== undefined) draft.put({ ...copy, keeper: this.#parts.keeper });
      return copy?.keeper !== undefined;
    });
  }

  /** Makes a copy and opens it. It is removed afterwards, unless `finish` has given it a name. */
  async #using<T>(
    make: () => Promise<Entry>,
    use: (device: BlockDevice) => Promise<void>,
    finish: (copy: Entry) => Promise<T>,
  ): Promise<T> {
    this.#runningCount++;
    this.#startedCount++;
    try {
      const copy = await make();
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
    } finally {
      this.#runningCount--;
    }
  }

  importImage(name: string, sizeBytes: number, extents: AsyncIterable<DataExtent>): Promise<Entry> {
    const { catalog, keeper, local } = this.#parts;
    return this.#using(
      () =>
        catalog.update((draft) => {
          draft.view.checkNameIsFree(name);
          return addVolume(draft, { keeper }, sizeBytes);
        }),
      (device) => writeImage(device, extents),
      async ({ id }) => {
        await local.settle(id);
        return catalog.update((draft) => {
          draft.view.checkNameIsFree(name);
          const copy = draft.view.get(id);
          if (copy.keeper !== keeper) {
            throw new ArchipelagoError(
              "busy",
              `${copy.keeper} took the import for a leftover; add ${keeper} to its --mapperds, and import again`,
            );
          }
          return draft.put({ ...copy, name, keeper: undefined });
        });
      },
    );
  }

  exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void> {
    const { catalog, keeper, host } = this.#parts;
    return this.#using(
      // A snapshot of its own holds the data still, whatever is written or removed meanwhile.
      async () => {
        const source = (await catalog.read()).get(name);
        if (source.kind === "volume") return host.snapshot(source.id, { keeper });
        return catalog.update((draft) =>
          draft.put({ ...draft.view.snapshot(name), ...draft.newEntry({ keeper }) }),
        );
      },
      (device) => consume({ sizeBytes: device.sizeBytes, extents: readImage(device) }),
      (copy) => this.#remove(copy),
    );
  }
}
