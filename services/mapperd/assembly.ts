import type { Files } from "../common/contracts/files.ts";
import type { Logger } from "../common/platform/log.ts";
import { CacheNodes } from "../common/transport/clients/cache-nodes.ts";
import { FailoverStore } from "../common/transport/clients/failover-store.ts";
import { RemoteHolder } from "../common/transport/clients/host-calls.ts";
import {
  type MapperAnswer,
  type MapperCall,
  mapperHandlers,
} from "../common/transport/clients/mapper-calls.ts";
import { connectStores, type Membership } from "../common/transport/clients/membership.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import { Peers } from "../common/transport/streams/peers.ts";
import { Responder } from "../common/transport/streams/responder.ts";
import { VolumeServer } from "../vlmcd/volume-server.ts";
import type { VolumeAdmin } from "./api/volume-admin.ts";
import { Catalog } from "./catalog/catalog.ts";
import { ClusterDeployment, type ClusterLinks } from "./cluster-deployment.ts";
import { Mapperd } from "./mapperd.ts";

export interface MapperdOptions {
  readonly name: string;
  readonly synapses: Peers<RemoteStore>;
  readonly members: Omit<Membership, "synapses">;
  readonly gcIntervalMs: number;
  readonly log: Logger;
}

export interface MapperdAssembly {
  readonly admin: VolumeAdmin;
  readonly files: Files;
  readonly catalog: Catalog;
  readonly store: FailoverStore;
  readonly links: ClusterLinks;
  readonly responder: Responder<MapperCall, MapperAnswer>;
  /** Closes `synapses` too. */
  close(): Promise<void>;
}

/** Waits until the store answers. */
export async function assembleMapperd({
  name,
  synapses,
  members,
  gcIntervalMs,
  log,
}: MapperdOptions): Promise<MapperdAssembly> {
  const store = new FailoverStore(synapses);
  const catalog = await Catalog.open(store);
  const links: ClusterLinks = {
    synapses,
    vlmcds: Peers.connect(members.vlmcds, (session) => new RemoteHolder(session), log),
    mapperds: Peers.connect(members.mapperds, (session) => session, log),
    caches: new CacheNodes(members.caches, log),
    blockers: connectStores(members.blockers, log),
  };
  const mapperd = new Mapperd({
    ...{ name, store, catalog, gcIntervalMs, log },
    otherMapperds: () => links.mapperds.links.map((peer) => peer.name).filter((other) => other !== name),
    vlmcds: links.vlmcds.links,
    caches: links.caches,
    deployment: new ClusterDeployment(links),
    makeLocalHost: (mapper) =>
      new VolumeServer({
        ...{ name, node: "", bootId: "", mapper, store, log },
        caches: { shards: () => [], isSilent: () => false },
        defaults: { cache: "off", mirror: false },
      }),
  });
  const close = (): Promise<void> => {
    mapperd.local.abort();
    for (const peers of [links.vlmcds, links.mapperds, links.caches, links.blockers, synapses]) peers.close();
    return mapperd.stop();
  };
  return {
    admin: mapperd.admin,
    files: mapperd.files,
    catalog,
    store,
    links,
    responder: new Responder(mapperHandlers(mapperd.mapper)),
    close,
  };
}
