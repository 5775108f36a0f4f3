import type { Difference } from "../../common/contracts/block-device.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES } from "../../common/contracts/geometry.ts";
import {
  type Entry,
  type MapLeaf,
  type Mapper,
  NEW_EPOCH,
  type Ownership,
  type PageRef,
  type Placement,
  type Sealed,
  type SealRequest,
  type Seen,
  type CatalogExcerpt,
  type VolumeEntry,
} from "../../common/contracts/mapper.ts";
import type { Store } from "../../common/contracts/store.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { CatalogDraft, CatalogView } from "../catalog/catalog-view.ts";
import { differenceRuns } from "../maps/map-diff.ts";
import { MapImage } from "../maps/map-image.ts";
import { MapReader } from "../maps/map-reader.ts";
import { layOver, MapWriter } from "../maps/map-writer.ts";

function unchanged(view: CatalogView, { id, revision }: Seen): VolumeEntry {
  const volume = view.volume(id);
  if (volume.revision === revision) return volume;
  throw new ArchipelagoError("fenced", `${volume.name} has been changed by someone else meanwhile`);
}

export function revise(draft: CatalogDraft, volume: VolumeEntry, changes: Partial<VolumeEntry>): VolumeEntry {
  return draft.put({ ...volume, ...changes, revision: volume.revision + 1 });
}

function withEpoch({ lease, primary, mirror, ...rest }: Ownership, epoch: number): Ownership {
  const issued = (id: number): number => (id === NEW_EPOCH ? epoch : id);
  const placed = (placement: Placement | undefined): Placement | undefined =>
    placement && { ...placement, since: issued(placement.since) };
  return {
    ...rest,
    lease: lease && { ...lease, epoch: issued(lease.epoch) },
    lastEpoch: lease ? issued(lease.epoch) : rest.lastEpoch,
    primary: placed(primary),
    mirror: placed(mirror),
  };
}

/** Leases, and the changes that vlmcd orders with a volume's I/O. All its state is in the store. */
export class StoreMapper implements Mapper {
  readonly maps: MapReader;
  readonly askToYield: Mapper["askToYield"];
  readonly #store: Store;
  readonly #catalog: Catalog;

  constructor(store: Store, catalog: Catalog, askToYield: Mapper["askToYield"]) {
    this.maps = new MapReader(store);
    this.askToYield = askToYield;
    this.#store = store;
    this.#catalog = catalog;
  }

  async readEntries(ids?: readonly number[]): Promise<CatalogExcerpt> {
    const view = await this.#catalog.read();
    const entries = ids?.flatMap((id) => view.find(id) ?? []) ?? view.entries();
    return { entries, drainedNodes: [...view.drainedNodes] };
  }

  async lookup(name: string): Promise<Entry> {
    return (await this.#catalog.read()).get(name);
  }

  mapLeaf(root: PageRef, leafIndex: number): Promise<MapLeaf> {
    return this.maps.leafAt(root, leafIndex);
  }

  async differences(
    fromId: number,
    toId: number,
    offset: number,
    length: number,
    countMax: number,
  ): Promise<Difference[]> {
    const compare = async (): Promise<Difference[]> => {
      const view = await this.#catalog.read();
      const imageOf = (id: number): MapImage => new MapImage(this.#store, this.maps, view.snapshot(id));
      return differenceRuns(imageOf(fromId), imageOf(toId), offset, length, countMax);
    };
    // Either may have been hashed meanwhile, and its former map freed.
    return compare().catch((error: unknown) => {
      if (!hasCode(error, "corrupt")) throw error;
      return compare();
    });
  }

  own(seen: Seen, ownership: Ownership): Promise<VolumeEntry> {
    return this.#catalog.update((draft) =>
      revise(draft, unchanged(draft.view, seen), { ownership: withEpoch(ownership, draft.takeId()) }),
    );
  }

  async seal(seen: Seen, { snapshot: name, keeper, shrinkToBytes }: SealRequest): Promise<Sealed> {
    const { lease, ...ownership } = unchanged(await this.#catalog.read(), seen).ownership;
    if (!lease) throw new ArchipelagoError("fenced", "a volume is sealed only by the holder of its lease");
    // An epoch that never writes: it keeps stragglers out, names the map's packs, and pins them against gc.
    const fenced = await this.own(seen, { ...ownership, lease: { ...lease, epoch: NEW_EPOCH } });
    const { generation, id } = fenced;
    const { epoch } = fenced.ownership.lease!;
    await this.#store.fence(generation, epoch, { volume: id });
    const map = await new MapWriter(this.#store, this.maps, epoch, {
      indexes: await this.#store.listObjects(generation),
      sourcesOf: layOver(this.#store, { generation, epoch, volume: id }),
      chunkCount: Math.ceil((shrinkToBytes ?? Infinity) / CHUNK_BYTES),
    }).write(fenced.map);

    return this.#catalog.update((draft) => {
      const volume = unchanged(draft.view, fenced);
      const sizeBytes = shrinkToBytes ?? volume.sizeBytes;
      const label = name === undefined ? keeper !== undefined && { keeper } : { name };
      const snapshot = label
        ? draft.put({
            ...draft.newEntry(label),
            kind: "snapshot" as const,
            sizeBytes,
            origin: id,
            family: volume.family,
            map,
          })
        : undefined;
      // Clients that are only cut off must not come back to a volume that has shrunk under them.
      const tenure = shrinkToBytes === undefined ? volume.ownership.tenure : undefined;
      const next = { sizeBytes, map, generation: draft.takeId(), ownership: { ...volume.ownership, tenure } };
      return { snapshot, volume: revise(draft, volume, next) };
    });
  }

  rollback(seen: Seen, snapshotId: number): Promise<void> {
    return this.#catalog.update((draft) => {
      const { map, sizeBytes } = draft.view.snapshot(snapshotId);
      revise(draft, unchanged(draft.view, seen), {
        map,
        sizeBytes,
        generation: draft.takeId(),
        ownership: {},
      });
    });
  }

  remove(seen: Seen): Promise<void> {
    return this.#catalog.update((draft) => {
      if (draft.view.get(seen.id).kind === "volume") unchanged(draft.view, seen);
      draft.remove(seen.id);
    });
  }
}
