import { crc32 } from "node:zlib";
import { Peers } from "../../common/link/peers.ts";
import { Responder } from "../../common/link/responder.ts";
import { CacheNodes } from "../../common/remote/cache-nodes.ts";
import { FailoverStore } from "../../common/remote/failover-store.ts";
import { type HostAnswer, type HostCall, hostHandlers } from "../../common/remote/host-calls.ts";
import { type MapperSession, RemoteMapper } from "../../common/remote/mapper-calls.ts";
import type { RemoteStore } from "../../common/remote/store-calls.ts";
import type { VlmcdParts } from "../../vlmcd/context.ts";
import { VolumeServer } from "../../vlmcd/volume-server.ts";
import { connectStores, type Membership } from "./membership.ts";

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
