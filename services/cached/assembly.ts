import type { Mirror } from "../common/contracts/object-cache.ts";
import type { Logger } from "../common/platform/log.ts";
import { type CacheAnswer, type CacheCall, cacheHandlers } from "../common/transport/clients/cache-calls.ts";
import { CacheNodes } from "../common/transport/clients/cache-nodes.ts";
import type { FailoverStore } from "../common/transport/clients/failover-store.ts";
import type { Membership } from "../common/transport/clients/membership.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import { derive } from "../common/transport/streams/listing.ts";
import type { Peers } from "../common/transport/streams/peers.ts";
import { Responder } from "../common/transport/streams/responder.ts";
import { Cache, type CacheOptions } from "./cache.ts";
import { Isolation } from "./isolation.ts";
import type { Pool } from "./pool/pool.ts";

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
