import { crc32 } from "node:zlib";
import { CacheNodes } from "../common/transport/clients/cache-nodes.ts";
import { FailoverStore } from "../common/transport/clients/failover-store.ts";
import { type HostAnswer, type HostCall, hostHandlers } from "../common/transport/clients/host-calls.ts";
import { type MapperSession, RemoteMapper } from "../common/transport/clients/mapper-calls.ts";
import { connectStores, type Membership } from "../common/transport/clients/membership.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import { Peers } from "../common/transport/streams/peers.ts";
import { Responder } from "../common/transport/streams/responder.ts";
import type { VlmcdParts } from "./context.ts";
import { VolumeServer } from "./volume-server.ts";

export interface VlmcdAssembly {
  readonly volumes: VolumeServer;
  readonly store: FailoverStore;
  readonly mapperds: Peers<MapperSession>;
  readonly caches: CacheNodes;
  readonly synapses: Peers<RemoteStore>;
  readonly responder: Responder<HostCall, HostAnswer>;
  /** Fails whatever still waits for another service. */
  close(): void;
}

export async function assembleVlmcd(
  parts: Omit<VlmcdParts, "mapper" | "store" | "caches">,
  members: Pick<Membership, "mapperds" | "caches" | "synapses">,
): Promise<VlmcdAssembly> {
  const { name, log } = parts;
  const mapperds = Peers.connect(members.mapperds, (session) => session, log);
  const caches = new CacheNodes(members.caches, log);
  const synapses = connectStores(members.synapses, log);
  // Or the first volumes would do without caches that are there.
  await caches.tried();
  const store = new FailoverStore(synapses);
  const volumes = new VolumeServer({
    ...parts,
    mapper: new RemoteMapper(mapperds, crc32(name)),
    store,
    caches,
  });
  const close = (): void => {
    volumes.abort();
    for (const links of [mapperds, caches, synapses]) links.close();
  };
  return {
    volumes,
    store,
    mapperds,
    caches,
    synapses,
    responder: new Responder(hostHandlers(volumes)),
    close,
  };
}
