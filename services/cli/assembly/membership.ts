import type { Endpoint } from "../../common/link/link.ts";
import type { Listing } from "../../common/link/listing.ts";
import { Peers } from "../../common/link/peers.ts";
import type { Logger } from "../../common/log.ts";
import type { CacheNode } from "../../common/remote/cache-nodes.ts";
import type { HostAnswer, HostCall } from "../../common/remote/host-calls.ts";
import type { MapperAnswer, MapperCall } from "../../common/remote/mapper-calls.ts";
import { RemoteStore, type StoreAnswer, type StoreCall } from "../../common/remote/store-calls.ts";

export type StoreEndpoint = Endpoint<StoreCall, StoreAnswer>;

/** Who is in the cluster, and how to call them. The assemblies beside this file know no more of the network. */
export interface Membership {
  readonly vlmcds: Listing<Endpoint<HostCall, HostAnswer>>;
  readonly mapperds: Listing<Endpoint<MapperCall, MapperAnswer>>;
  readonly caches: Listing<CacheNode>;
  readonly synapses: Listing<StoreEndpoint>;
  readonly blockers: Listing<StoreEndpoint>;
}

export function connectStores(endpoints: Listing<StoreEndpoint>, log: Logger): Peers<RemoteStore> {
  return Peers.connect(endpoints, (session) => new RemoteStore(session), log);
}
