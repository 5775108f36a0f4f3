import { watchCache } from "../../cached/metrics.ts";
import type { Address } from "../../common/address.ts";
import { hasCode } from "../../common/errors.ts";
import type { Peers } from "../../common/link/peers.ts";
import type { Logger } from "../../common/log.ts";
import type { Monitor } from "../../common/operation/monitor.ts";
import {
  watchCacheNodes,
  watchFailovers,
  watchResponder,
  watchSynapses,
} from "../../common/operation/watch-links.ts";
import { FailoverStore } from "../../common/remote/failover-store.ts";
import type { RemoteStore } from "../../common/remote/store-calls.ts";
import { CACHE_STREAM } from "../../common/remote/streams.ts";
import { Catalog } from "../../mapperd/catalog.ts";
import { assembleShard, type ShardAssembly } from "../assembly/cached.ts";
import { connectStores, type Membership } from "../assembly/membership.ts";
import { type FlashPlace, openFlash } from "../flash.ts";
import type { UndoSteps } from "../lifecycle.ts";
import { addHealthAndReflection } from "../operation.ts";
import { findMembers, linkServer, shardAddress } from "./network.ts";
import type { CachedSettings } from "./settings.ts";
import { openShardPool } from "./shard-pool.ts";
import { isSuccessorWaiting } from "./turn.ts";

export interface ShardLinks {
  readonly members: Membership;
  readonly synapses: Peers<RemoteStore>;
}

export async function linkShard(
  settings: CachedSettings,
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
): Promise<ShardLinks> {
  const members = await findMembers(settings, undo, log);
  const synapses = connectStores(members.synapses, log);
  undo.push(() => synapses.close(), monitor.watch(watchSynapses(synapses)));
  return { members, synapses };
}

/** Starts one shard of a cached in this thread. It has its own pool, listener and connections. */
export async function startShard(
  settings: CachedSettings,
  shard: number,
  { members, synapses }: ShardLinks,
  places: readonly FlashPlace[],
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
): Promise<{ address: Address; assembly: ShardAssembly }> {
  const store = new FailoverStore(synapses);
  const catalog = await Catalog.open(store);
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
