import type { Daemon } from "../common/daemon/daemon.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import { findMembers, linkServer } from "../common/daemon/network.ts";
import { watchFailovers, watchNeededPeers, watchResponder } from "../common/monitoring/watch-links.ts";
import { STORE_STREAM } from "../common/transport/clients/stream-codecs.ts";
import { assembleSynapse } from "./assembly.ts";
import type { SynapseSettings } from "./settings.ts";

export const start: Daemon<SynapseSettings> = async (settings, undo, log, monitor) => {
  const synapse = await assembleSynapse(await findMembers(settings, undo, log), log);
  undo.push(() => synapse.close());
  undo.push(
    monitor.watch(
      watchNeededPeers("blocker", synapse.blockers),
      watchResponder(synapse.responder),
      watchFailovers("blocker", synapse.synapse),
    ),
  );
  const rpc = linkServer(settings, STORE_STREAM, synapse.responder.accept, undo, log);
  addHealthAndReflection(rpc, monitor, STORE_STREAM);
  return { address: await rpc.listen(settings.listen) };
};
