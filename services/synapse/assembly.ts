import type { Logger } from "../common/platform/log.ts";
import { connectStores, type Membership } from "../common/transport/clients/membership.ts";
import {
  type RemoteStore,
  type StoreAnswer,
  type StoreCall,
  storeHandlers,
} from "../common/transport/clients/store-calls.ts";
import { derive } from "../common/transport/streams/listing.ts";
import type { Peers } from "../common/transport/streams/peers.ts";
import { Responder } from "../common/transport/streams/responder.ts";
import { STREAMS_PER_BLOCKER, Synapse } from "./synapse.ts";

export interface SynapseAssembly {
  readonly synapse: Synapse;
  readonly blockers: Peers<RemoteStore>;
  readonly responder: Responder<StoreCall, StoreAnswer>;
  close(): void;
}

/** The blockers count the data. */
const NO_STATS = { reads: 0, readBytes: 0, writes: 0, writtenBytes: 0, errors: 0 };

export async function assembleSynapse(
  members: Pick<Membership, "blockers">,
  log: Logger,
): Promise<SynapseAssembly> {
  const streams = derive(members.blockers, (listed) =>
    listed.flatMap((blocker) => Array.from({ length: STREAMS_PER_BLOCKER }, () => blocker)),
  );
  const blockers = connectStores(streams, log);
  await blockers.tried();
  const synapse = new Synapse(blockers);
  return {
    synapse,
    blockers,
    responder: new Responder(storeHandlers(synapse, () => NO_STATS)),
    close: () => blockers.close(),
  };
}
