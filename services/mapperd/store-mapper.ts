import { ArchipelagoError } from "../common/errors.ts";
import { CHUNK_BYTES } from "../common/geometry.ts";
import type {
  Claim,
  Entry,
  Lease,
  MapLeaf,
  Mapper,
  PageRef,
  Sealed,
  SealRequest,
  UnflushedNote,
  VolumeEntry,
} from "../common/mapper.ts";
import type { Store } from "../common/store.ts";
import type { Catalog } from "./catalog.ts";
import type { CatalogView } from "./catalog-view.ts";
import { MapReader } from "./map-reader.ts";
import { MapWriter } from "./map-writer.ts";

function leased(view: CatalogView, { id, epoch }: Lease): VolumeEntry {
  const volume = view.volume(id);
  if (volume.lease?.epoch === epoch) return volume;
  throw new ArchipelagoError(
    "fenced",
    `${volume.name} has been taken over by ${volume.lease?.holder ?? "another server"}`,
  );
}

function checkNotHeldElsewhere(entry: Entry, holder: string): void {
  if (entry.kind === "snapshot" || !entry.lease || entry.lease.holder === holder) return;
  throw new ArchipelagoError(
    "busy",
    `${entry.name} is in use by ${entry.lease.holder}; detach it there first`,
  );
}

/** Why writes that were answered may be gone, if the claimant does not have them. */
function lossOf({ name, cache }: VolumeEntry, claim: Claim, alreadyLost: boolean): string | undefined {
  if (!cache?.unflushed || cache.pool === claim.pool) return undefined;
  // Clients that went down with the machine have had an ordinary power cut.
  if (!alreadyLost && cache.unflushed.local && cache.unflushed.bootId !== claim.bootId) return undefined;
  return (
    `the cache pool ${cache.unflushed.location} is gone, and writes made since the last flush may be lost with it. ` +
    `If it still exists, restart with its --cache-dir. Otherwise stop the volume's clients and run ` +
    `"vlmc accept-loss ${name}"`
  );
}

export function lostError({ name, lost }: VolumeEntry): ArchipelagoError {
  return new ArchipelagoError("lost", `${name} is stopped: ${lost}`);
}

/** Leases, and the changes that vlmcd orders with a volume's I/O. All its state is in the store. */
export class StoreMapper implements Mapper {
  readonly maps: MapReader;
  readonly #store: Store;
  readonly #catalog: Catalog;

  constructor(store: Store, catalog: Catalog) {
    this.maps = new MapReader(store);
    this.#store = store;
    this.#catalog = catalog;
  }

  async entries(): Promise<Entry[]> {
    return (await this.#catalog.read()).entries();
  }

  async lookup(key: string | number): Promise<Entry> {
    return (await this.#catalog.read()).get(key);
  }

  mapLeaf(root: PageRef, leafIndex: number): Promise<MapLeaf> {
    return this.maps.leafAt(root, leafIndex);
  }

  async acquire(id: number, claim: Claim): Promise<VolumeEntry> {
    const acquired = await this.#catalog.update((draft) => {
      const volume = draft.view.volume(id);
      checkNotHeldElsewhere(volume, claim.holder);
      const lost = lossOf(volume, claim, volume.lost !== undefined);
      if (lost !== undefined) return draft.put({ ...volume, lost, lease: undefined });
      const epoch = draft.takeId();
      const fresh = claim.pool === undefined ? undefined : { pool: claim.pool, since: epoch };
      const cache = volume.cache?.pool === claim.pool ? volume.cache : fresh;
      return draft.put({ ...volume, lost, cache, lease: { holder: claim.holder, epoch } });
    });
    if (acquired.lost !== undefined) throw lostError(acquired);
    return acquired;
  }

  noteUnflushed(lease: Lease, unflushed: UnflushedNote | undefined): Promise<void> {
    return this.#catalog.update((draft) => {
      const volume = leased(draft.view, lease);
      draft.put({ ...volume, cache: volume.cache && { ...volume.cache, unflushed } });
    });
  }

  release(lease: Lease): Promise<void> {
    return this.#catalog.update((draft) => {
      const volume = leased(draft.view, lease);
      draft.put({
        ...volume,
        lease: undefined,
        cache: volume.cache && { ...volume.cache, unflushed: undefined },
      });
    });
  }

  async seal(lease: Lease, { snapshot: name, shrinkToBytes }: SealRequest): Promise<Sealed> {
    const { generation, map: base } = leased(await this.#catalog.read(), lease);
    const map = await new MapWriter(this.#store, this.maps, lease.epoch, {
      generation,
      indexes: await this.#store.listObjects(generation),
      statesOf: (index) => this.#store.chunkStates({ generation, index, epoch: lease.epoch }),
      chunkCount: Math.ceil((shrinkToBytes ?? Infinity) / CHUNK_BYTES),
    }).write(base);

    return this.#catalog.update((draft) => {
      const volume = leased(draft.view, lease);
      if (volume.generation !== generation)
        throw new ArchipelagoError("fenced", "this epoch has sealed already");
      const sizeBytes = shrinkToBytes ?? volume.sizeBytes;
      const snapshot =
        name === undefined
          ? undefined
          : draft.put({
              ...draft.newEntry(name || undefined),
              kind: "snapshot" as const,
              sizeBytes,
              origin: volume.id,
              map,
            });
      return { snapshot, volume: draft.put({ ...volume, sizeBytes, map, generation: draft.takeId() }) };
    });
  }

  rollback(id: number, holder: string, snapshotId: number): Promise<void> {
    return this.#catalog.update((draft) => {
      const volume = draft.view.volume(id);
      const { map, sizeBytes } = draft.view.snapshot(snapshotId);
      checkNotHeldElsewhere(volume, holder);
      const unowned = { lease: undefined, cache: undefined, lost: undefined };
      draft.put({ ...volume, ...unowned, map, sizeBytes, generation: draft.takeId() });
    });
  }

  acceptLoss(id: number, holder: string): Promise<void> {
    return this.#catalog.update((draft) => {
      const volume = draft.view.volume(id);
      checkNotHeldElsewhere(volume, holder);
      if (volume.lost !== undefined) draft.put({ ...volume, cache: undefined, lost: undefined });
    });
  }

  remove(id: number, holder: string): Promise<void> {
    return this.#catalog.update((draft) => {
      checkNotHeldElsewhere(draft.view.get(id), holder);
      draft.remove(id);
    });
  }
}
