import type { Address } from "../common/contracts/address.ts";
import { hasCode } from "../common/contracts/errors.ts";
import type { Store, StoreIdentity } from "../common/contracts/store.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import { findMembers, linkServer, shardAddress } from "../common/daemon/network.ts";
import { isSuccessorWaiting } from "../common/daemon/turn.ts";
import type { Monitor } from "../common/monitoring/monitor.ts";
import {
  watchCacheNodes,
  watchFailovers,
  watchResponder,
  watchSynapses,
} from "../common/monitoring/watch-links.ts";
import type { UndoSteps } from "../common/platform/lifecycle.ts";
import type { Logger } from "../common/platform/log.ts";
import { FailoverStore } from "../common/transport/clients/failover-store.ts";
import { connectStores, type Membership } from "../common/transport/clients/membership.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import { CACHE_STREAM } from "../common/transport/clients/stream-codecs.ts";
import type { Peers } from "../common/transport/streams/peers.ts";
import { assembleShard, type ShardAssembly } from "./assembly.ts";
import { type FlashPlace, openFlash } from "./flash/open-flash.ts";
import { watchCache } from "./metrics.ts";
import { openShardPool } from "./pool/shard-pool.ts";
import type { CachedSettings } from "./settings.ts";

export type OpenCatalog = (store: Store) => Promise<StoreIdentity>;

export interface ShardLinks {
  readonly members: Membership;
  readonly synapses: Peers<RemoteStore>;
  readonly openCatalog: OpenCatalog;
}

export async function linkShard(
  settings: CachedSettings,
  openCatalog: OpenCatalog,
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
): Promise<ShardLinks> {
  const members = await findMembers(settings, undo, log);
  const synapses = connectStores(members.synapses, log);
  undo.push(() => synapses.close(), monitor.watch(watchSynapses(synapses)));
  return { members, synapses, openCatalog };
}

/** Starts one shard of a cached in this thread. It has its own pool, listener and connections. */
export async function startShard(
  settings: CachedSettings,
  shard: number,
  { members, synapses, openCatalog }: ShardLinks,
  places: readonly FlashPlace[],
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
): Promise<{ address: Address; assembly: ShardAssembly }> {
  const store = new FailoverStore(synapses);
  const catalog = await openCatalog(store);
  const file = await openShardPool(settings, shard, catalog, log);
  // It stays, since the catalog may name it as the place of a volume's unflushed writes.
  undo.push(() => file.close());
  void file.populate();

  const { node, workers: shardCount, dirtyAgeSeconds } = settings;
  const flash = await openFlash(
    settings,
    { places, worker: shard, workers: shardCount },
    { store, catalog, log },
    undo,
  );
  const assembly = assembleShard({
    store,
    flash,
    policy: settings.cachePolicy,
    node,
    shardCount,
    pool: file.pool,
    synapses,
    members,
    dirtyAgeMs: dirtyAgeSeconds * 1000,
    log,
  });
  undo.push(() => assembly.close());
  undo.push(
    monitor.watch(
      watchCache(assembly.cache, flash),
      watchCacheNodes(assembly.mirrors),
      watchResponder(assembly.responder),
      watchFailovers("route", store),
    ),
  );
  undo.push(async () => {
    // The pool passes on as it is.
    if (settings.turn !== undefined && isSuccessorWaiting(settings.turn)) return;
    await assembly.cache.flushAll().catch((error: unknown) => {
      // Its mirror has taken over.
      if (!hasCode(error, "fenced")) throw error;
    });
  });
  const rpc = linkServer(settings, CACHE_STREAM, assembly.responder.accept, undo, log);
  addHealthAndReflection(rpc, monitor, CACHE_STREAM);
  return { address: await rpc.listen(shardAddress(settings.listen, shard)), assembly };
}
