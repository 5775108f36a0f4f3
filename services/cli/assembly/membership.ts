import { Peers, type Endpoint } from "../../common/link/peers.ts";
import type { Logger } from "../../common/log.ts";
import type { CacheNode } from "../../common/remote/cache-nodes.ts";
import type { HostAnswer, HostCall } from "../../common/remote/host-calls.ts";
import type { MapperAnswer, MapperCall } from "../../common/remote/mapper-calls.ts";
import { RemoteStore, type StoreAnswer, type StoreCall } from "../../common/remote/store-calls.ts";

export type StoreEndpoint = Endpoint<StoreCall, StoreAnswer>;

/** Who is in the cluster, and how to call them. The assemblies beside this file know no more of the network. */
export interface Membership {
  readonly vlmcds: readonly Endpoint<HostCall, HostAnswer>[];
  readonly mapperds: readonly Endpoint<MapperCall, MapperAnswer>[];
  readonly caches: readonly CacheNode[];
  readonly synapses: readonly StoreEndpoint[];
  readonly blockers: readonly StoreEndpoint[];
}

export function connectStores(endpoints: readonly StoreEndpoint[], log: Logger): Peers<RemoteStore> {
  return Peers.connect(endpoints, (session) => new RemoteStore(session), log);
}
