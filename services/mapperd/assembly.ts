import type { Files } from "../common/contracts/files.ts";
import type { Mapper } from "../common/contracts/mapper.ts";
import type { Store } from "../common/contracts/store.ts";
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
import type { VolumeAdmin } from "./api/volume-admin.ts";
import { Catalog } from "./catalog/catalog.ts";
import { ClusterDeployment, type ClusterLinks } from "./cluster-deployment.ts";
import { Mapperd } from "./mapperd.ts";
import type { LocalHost } from "./transfers/working-copies.ts";

/** Makes the vlmcd that a mapperd uses to change volumes which no other holds. */
export type MakeLocalHost = (parts: {
  name: string;
  mapper: Mapper;
  store: Store;
  log: Logger;
}) => LocalHost & { abort(): void };

export interface MapperdOptions {
  readonly name: string;
  readonly synapses: Peers<RemoteStore>;
  readonly members: Omit<Membership, "synapses">;
  readonly gcIntervalMs: number;
  readonly makeLocalHost: MakeLocalHost;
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
  makeLocalHost,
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
    makeLocalHost: (mapper) => makeLocalHost({ name, mapper, store, log }),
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
