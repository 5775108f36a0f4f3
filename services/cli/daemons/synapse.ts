import { watchFailovers, watchNeededPeers, watchResponder } from "../../common/operation/watch-links.ts";
import { STORE_STREAM } from "../../common/remote/streams.ts";
import { assembleSynapse } from "../assembly/synapse.ts";
import { addHealthAndReflection } from "../operation.ts";
import type { Daemon } from "./daemon.ts";
import { findMembers, linkServer } from "./network.ts";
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
