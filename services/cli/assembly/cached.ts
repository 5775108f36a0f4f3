import { Cache, type CacheOptions } from "../../cached/cache.ts";
import { Isolation } from "../../cached/isolation.ts";
import type { Pool } from "../../cached/pool.ts";
import { derive } from "../../common/link/listing.ts";
import type { Peers } from "../../common/link/peers.ts";
import { Responder } from "../../common/link/responder.ts";
import type { Logger } from "../../common/log.ts";
import type { Mirror } from "../../common/object-cache.ts";
import { type CacheAnswer, type CacheCall, cacheHandlers } from "../../common/remote/cache-calls.ts";
import { CacheNodes } from "../../common/remote/cache-nodes.ts";
import type { FailoverStore } from "../../common/remote/failover-store.ts";
import type { RemoteStore } from "../../common/remote/store-calls.ts";
import type { Membership } from "./membership.ts";

export interface ShardParts extends Pick<CacheOptions, "policy" | "flash"> {
  readonly node: string;
  readonly shardCount: number;
  readonly pool: Pool;
  readonly synapses: Peers<RemoteStore>;
  /** On those. */
  readonly store: FailoverStore;
  readonly members: Pick<Membership, "caches">;
  readonly dirtyAgeMs: number;
  readonly log: Logger;
}

export interface ShardAssembly {
  readonly cache: Cache;
  readonly mirrors: CacheNodes;
  readonly responder: Responder<CacheCall, CacheAnswer>;
  /** Closes `synapses` too, and resolves once nothing reads the pool. */
  close(): Promise<void>;
}

/** One shard of a cached. */
export function assembleShard({
  node,
  shardCount,
  pool,
  synapses,
  store,
  members,
  log,
  ...options
}: ShardParts): ShardAssembly {
  const mirrors = new CacheNodes(
    derive(members.caches, (nodes) => nodes.filter(({ name }) => name !== node)),
    log,
  );
  const findMirror = (id: string): Mirror | undefined =>
    mirrors.shards().find((shard) => shard.pool === id)?.cache;
  const cache = new Cache(pool, store, { ...options, mode: "writeback", findMirror, log });
  const isolation = new Isolation(synapses, mirrors, log);
  const identity = { node, pool: pool.header.id, location: pool.location, shardCount };
  const responder = new Responder(
    cacheHandlers(cache, () => ({ ...identity, reachesStore: isolation.reachesStore })),
    () => isolation.isIsolated,
  );
  const close = (): Promise<void> => {
    isolation.stop();
    mirrors.close();
    synapses.close();
    return cache.close();
  };
  return { cache, mirrors, responder, close };
}
