import type { Logger } from "../../platform/log.ts";
import type { Endpoint } from "../streams/link.ts";
import type { Listing } from "../streams/listing.ts";
import { Peers } from "../streams/peers.ts";
import type { CacheNode } from "./cache-nodes.ts";
import type { HostAnswer, HostCall } from "./host-calls.ts";
import type { MapperAnswer, MapperCall } from "./mapper-calls.ts";
import { RemoteStore, type StoreAnswer, type StoreCall } from "./store-calls.ts";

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
