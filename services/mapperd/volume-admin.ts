import type {
  Admin,
  ChangedRange,
  DataExtent,
  EntryInfo,
  FsckReport,
  GcReport,
  ImageExport,
  Progress,
  SpaceReport,
  Stats,
} from "../common/admin.ts";
import type { BlockDevice } from "../common/block-device.ts";
import { ArchipelagoError } from "../common/errors.ts";
import { VOLUME_BYTES_MAX } from "../common/geometry.ts";
import type { Entry, SnapshotEntry, VolumeEntry } from "../common/mapper.ts";
import type { AttachmentStatus, VolumeHost } from "../common/volume-host.ts";
import type { Catalog } from "./catalog.ts";
import { type CatalogDraft, type CatalogView, visibleByName } from "./catalog-view.ts";
import { readImage, writeImage } from "./image-transfer.ts";
import type { Maintenance } from "./maintenance.ts";
import { diffSnapshots } from "./map-diff.ts";
import type { MapReader } from "./map-reader.ts";

export interface AdminParts {
  readonly catalog: Catalog;
  readonly maps: MapReader;
  readonly maintenance: Maintenance;
  readonly host: VolumeHost;
  readonly layerStats: () => Pick<Stats, "cache" | "store">;
}

function checkSize(sizeBytes: number): void {
  if (Number.isSafeInteger(sizeBytes) && sizeBytes > 0 && sizeBytes <= VOLUME_BYTES_MAX) return;
  throw new ArchipelagoError(
    "invalid",
    `a volume cannot have ${sizeBytes} bytes; choose a size above 0 and up to 1 PiB`,
  );
}

function addVolume(
  draft: CatalogDraft,
  name: string | undefined,
  sizeBytes: number,
  source?: SnapshotEntry,
): VolumeEntry {
  checkSize(sizeBytes);
  const fields = { ...draft.newEntry(name), sizeBytes, origin: source?.id, map: source?.map };
  return draft.put({ ...fields, kind: "volume", generation: draft.takeId() });
}

function describe(entry: Entry, view: CatalogView, status: AttachmentStatus | undefined): EntryInfo {
  const lost = entry.kind === "volume" ? entry.lost : undefined;
  const failure =
    status?.error && `the store refuses its writes, which stay in the cache: ${status.error.message}`;
  return {
    name: entry.name,
    kind: entry.kind,
    sizeBytes: entry.sizeBytes,
    createdAt: entry.createdAt,
    origin: view.find(entry.origin ?? 0)?.name ?? "",
    clients: status?.counters.clients ?? 0,
    dirtyBytes: status?.dirtyBytes ?? 0,
    state: lost ? "lost" : failure ? "failing" : "ok",
    problem: lost ?? failure ?? "",
  };
}

/** The operator's verbs. Those that must be ordered with a volume's I/O go to its host. */
export class VolumeAdmin implements Admin {
  readonly #parts: AdminParts;
  readonly #catalog: Catalog;
  readonly #host: VolumeHost;

  constructor(parts: AdminParts) {
    this.#parts = parts;
    this.#catalog = parts.catalog;
    this.#host = parts.host;
  }

  async #describer(): Promise<{ view: CatalogView; infoOf: (entry: Entry) => EntryInfo }> {
    const statuses = new Map((await this.#host.attachments()).map((status) => [status.id, status]));
    const view = await this.#catalog.read();
    return { view, infoOf: (entry) => describe(entry, view, statuses.get(entry.id)) };
  }

  /** The result of a change, even if another has removed it since. */
  async #infoAfter(change: Entry | Promise<Entry>): Promise<EntryInfo> {
    const entry = await change;
    const { view, infoOf } = await this.#describer();
    return infoOf(view.find(entry.id) ?? entry);
  }

  async info(name: string): Promise<EntryInfo> {
    const { view, infoOf } = await this.#describer();
    return infoOf(view.get(name));
  }

  async list(): Promise<EntryInfo[]> {
    const { view, infoOf } = await this.#describer();
    return visibleByName(view.entries()).map(infoOf);
  }

  create(name: string, sizeBytes: number): Promise<EntryInfo> {
    return this.#infoAfter(this.#catalog.update((draft) => addVolume(draft, name, sizeBytes)));
  }

  clone(snapshot: string, name: string, sizeBytes?: number): Promise<EntryInfo> {
    return this.#infoAfter(
      this.#catalog.update((draft) => {
        const source = draft.view.snapshot(snapshot);
        if (sizeBytes !== undefined && sizeBytes < source.sizeBytes) {
          throw new ArchipelagoError(
            "invalid",
            `a clone of ${snapshot} needs at least its ${source.sizeBytes} bytes; leave the size out`,
          );
        }
        return addVolume(draft, name, sizeBytes ?? source.sizeBytes, source);
      }),
    );
  }

  async snapshot(volume: string, name: string): Promise<EntryInfo> {
    const view = await this.#catalog.read();
    const entry = view.volume(volume);
    // Checked again at the commit; here it spares the volume a flush.
    view.checkNameIsFree(name);
    view.checkHasRoom();
    return this.#infoAfter(this.#host.snapshot(entry, name));
  }

  async rollback(volume: string, snapshot: string): Promise<EntryInfo> {
    const view = await this.#catalog.read();
    const [entry, target] = [view.volume(volume), view.snapshot(snapshot)];
    if (target.origin !== entry.id && entry.origin !== target.id) {
      throw new ArchipelagoError(
        "invalid",
        `${snapshot} is neither a snapshot of ${volume} nor its origin; to use it, run "vlmc clone ${snapshot} NAME"`,
      );
    }
    await this.#host.rollback(entry, target.id);
    this.#parts.maintenance.noteGarbage();
    return this.#infoAfter(entry);
  }

  async resize(name: string, sizeBytes: number, shrink: boolean): Promise<EntryInfo> {
    checkSize(sizeBytes);
    const entry = await this.#catalog.update((draft) => {
      const volume = draft.view.volume(name);
      // Bytes past the end are always zero, so growing is just this.
      return sizeBytes > volume.sizeBytes ? draft.put({ ...volume, sizeBytes }) : volume;
    });
    if (sizeBytes < entry.sizeBytes) {
      if (!shrink) {
        throw new ArchipelagoError(
          "invalid",
          `${name} has ${entry.sizeBytes} bytes, and shrinking it destroys what lies past ${sizeBytes}; add --shrink to do so`,
        );
      }
      await this.#host.shrink(entry, sizeBytes);
      this.#parts.maintenance.noteGarbage();
    }
    return this.#infoAfter(entry);
  }

  #name(key: string | number, name: string): Promise<EntryInfo> {
    return this.#infoAfter(
      this.#catalog.update((draft) => {
        const entry = draft.view.get(key);
        draft.view.checkNameIsFree(name);
        return draft.put({ ...entry, name });
      }),
    );
  }

  rename(name: string, newName: string): Promise<EntryInfo> {
    return this.#name(name, newName);
  }

  async #remove(entry: Entry): Promise<void> {
    await this.#host.remove(entry);
    this.#parts.maintenance.noteGarbage();
  }

  async remove(name: string): Promise<void> {
    await this.#remove((await this.#catalog.read()).get(name));
  }

  /** Removes the working copies of imports and exports. Only while none is under way. */
  async removeHidden(): Promise<void> {
    for (const entry of (await this.#catalog.read()).entries())
      if (entry.name === "") await this.#remove(entry);
  }

  async acceptLoss(name: string): Promise<EntryInfo> {
    const volume = (await this.#catalog.read()).volume(name);
    await this.#host.acceptLoss(volume);
    return this.#infoAfter(volume);
  }

  async #withDevice(entry: Entry, use: (device: BlockDevice) => Promise<void>): Promise<void> {
    const device = await this.#host.openEntry(entry);
    await use(device).finally(() => device.close());
  }

  async importImage(name: string, sizeBytes: number, extents: AsyncIterable<DataExtent>): Promise<EntryInfo> {
    const volume = await this.#catalog.update((draft) => {
      draft.view.checkNameIsFree(name);
      return addVolume(draft, undefined, sizeBytes);
    });
    try {
      await this.#withDevice(volume, (device) => writeImage(device, extents));
      await this.#host.detach(volume);
      return await this.#name(volume.id, name);
    } catch (error) {
      // If this fails too, the next start removes it.
      await this.#remove(volume).catch(() => undefined);
      throw error;
    }
  }

  async exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void> {
    const source = (await this.#catalog.read()).get(name);
    // A hidden snapshot holds the data still, whatever is written or removed meanwhile.
    const pin =
      source.kind === "volume"
        ? await this.#host.snapshot(source, "")
        : await this.#catalog.update((draft) =>
            draft.put({ ...draft.view.snapshot(name), ...draft.newEntry(undefined) }),
          );
    try {
      await this.#withDevice(pin, (device) =>
        consume({ sizeBytes: device.sizeBytes, extents: readImage(device) }),
      );
    } finally {
      await this.#remove(pin);
    }
  }

  async *diff(from: string, to: string): AsyncIterable<ChangedRange> {
    const view = await this.#catalog.read();
    yield* diffSnapshots(this.#parts.maps, view.snapshot(from), view.snapshot(to));
  }

  df(progress?: Progress): Promise<SpaceReport> {
    return this.#parts.maintenance.df(progress);
  }

  gc(progress?: Progress): Promise<GcReport> {
    return this.#parts.maintenance.gc(progress);
  }

  fsck(progress?: Progress): Promise<FsckReport> {
    return this.#parts.maintenance.fsck(progress);
  }

  async stats(): Promise<Stats> {
    const statuses = await this.#host.attachments();
    const view = await this.#catalog.read();
    return {
      uptimeSeconds: Math.floor(process.uptime()),
      residentBytes: process.memoryUsage.rss(),
      ...this.#parts.layerStats(),
      attached: statuses
        .map(({ id, counters }) => ({ name: view.find(id)?.name ?? "", ...counters }))
        .filter(({ name }) => name !== ""),
    };
  }
}
