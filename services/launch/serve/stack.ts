import { hostname } from "node:os";
import { Cache, type CacheOptions } from "../../cached/cache.ts";
import type { Pool } from "../../cached/pool/pool.ts";
import type { CacheStats, StoreStats } from "../../common/contracts/admin.ts";
import type { Files } from "../../common/contracts/files.ts";
import type { CacheDirectory, CacheShard } from "../../common/contracts/object-cache.ts";
import type { Store } from "../../common/contracts/store.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { Deployment, VolumeAdmin } from "../../mapperd/api/volume-admin.ts";
import type { Catalog } from "../../mapperd/catalog/catalog.ts";
import type { HolderLink } from "../../mapperd/holders/holders.ts";
import { Mapperd } from "../../mapperd/mapperd.ts";
import { VolumeServer } from "../../vlmcd/volume-server.ts";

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
  readonly files: Files;
  readonly cache: Cache | undefined;
  /** Writes everything back. If it fails, the pool still holds what the store refused. */
  close(): Promise<void>;
}

/** One process serves a store at a time, so under one name it may take over whatever an earlier one held. */
const NAME = "serve";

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
  const { store, catalog, bootId, gcIntervalMs, log } = parts;
  const node = hostname();
  const pool = parts.cache?.pool;
  const cache = parts.cache && new Cache(parts.cache.pool, store, { ...parts.cache, log });
  const shards: CacheShard[] =
    pool && cache
      ? [{ node, pool: pool.header.id, location: pool.location, sizeBytes: pool.header.sizeBytes, cache }]
      : [];
  const caches: CacheDirectory = { shards: () => shards, isSilent: () => false };
  const deployment: Deployment = {
    cacheNodes: shards.map(() => node),
    status: (drainedNodes) =>
      Promise.resolve([
        {
          name: NAME,
          role: "serve",
          address: "",
          state: drainedNodes.includes(node) ? "drained" : "up",
          detail: `on ${node}`,
        },
      ]),
    layerStats: () => Promise.resolve({ cache: cache?.stats() ?? NO_CACHE, store: store.stats() }),
  };

  const defaults = { cache: parts.cache?.mode ?? "off", mirror: false } as const;
  const vlmcds: HolderLink[] = [];
  const mapperd = new Mapperd({
    ...{ name: NAME, otherMapperds: () => [], store, catalog, vlmcds, caches, deployment, gcIntervalMs, log },
    makeLocalHost: (mapper) =>
      new VolumeServer({ name: NAME, node, bootId, mapper, store, caches, defaults, log }),
  });
  const volumes = mapperd.local;
  vlmcds.push({ name: NAME, client: volumes, outage: undefined });

  await volumes.recover();
  await mapperd.tidy();
  const close = async (): Promise<void> => {
    await mapperd.stop();
    await volumes.close().finally(() => cache?.close());
  };
  return { volumes, admin: mapperd.admin, files: mapperd.files, cache, close };
}
