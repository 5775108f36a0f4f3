import { Cache, type CacheOptions } from "../cached/cache.ts";
import type { Pool } from "../cached/pool.ts";
import type { CacheStats, StoreStats } from "../common/admin.ts";
import type { Logger } from "../common/log.ts";
import type { Store } from "../common/store.ts";
import type { Catalog } from "../mapperd/catalog.ts";
import { Maintenance } from "../mapperd/maintenance.ts";
import { StoreMapper } from "../mapperd/store-mapper.ts";
import { VolumeAdmin } from "../mapperd/volume-admin.ts";
import { VolumeServer } from "../vlmcd/volume-server.ts";

export interface StackParts {
  readonly store: Store & { stats(): StoreStats };
  readonly catalog: Catalog;
  readonly cache: (Omit<CacheOptions, "log"> & { readonly pool: Pool }) | undefined;
  readonly bootId: string;
  readonly gcIntervalMs: number;
  readonly log: Logger;
}

export interface Stack {
  readonly volumes: VolumeServer;
  readonly admin: VolumeAdmin;
  /** Writes everything back. If it fails, the pool still holds what the store refused. */
  close(): Promise<void>;
}

/** One process serves a store at a time, so it may take over whatever an earlier one held. */
const HOLDER = "archipelago serve";

const NO_CACHE: CacheStats = {
  mode: "off",
  sizeBytes: 0,
  usedBytes: 0,
  dirtyBytes: 0,
  objects: 0,
  hits: 0,
  misses: 0,
  evictions: 0,
};

/** Stacks vlmcd, mapperd and cached on a store in one process, and picks up after a crash. */
export async function startStack(parts: StackParts): Promise<Stack> {
  const { store, catalog, bootId, log } = parts;
  const cache = parts.cache && new Cache(parts.cache.pool, store, { ...parts.cache, log });
  const mapper = new StoreMapper(store, catalog);
  const volumes = new VolumeServer({ mapper, store, cache, identity: { holder: HOLDER, bootId }, log });
  const maintenance = new Maintenance(store, catalog, parts.gcIntervalMs, log);
  const admin = new VolumeAdmin({
    catalog,
    maps: mapper.maps,
    maintenance,
    host: volumes,
    layerStats: () => ({ cache: cache?.stats() ?? NO_CACHE, store: store.stats() }),
  });
  const close = async (): Promise<void> => {
    await maintenance.stop();
    await volumes.close().finally(() => cache?.close());
  };

  await admin
    .removeHidden()
    .catch((error: unknown) => log.error({ err: error }, "cannot remove an unfinished import or export"));
  await volumes.recover();
  return { volumes, admin, close };
}
