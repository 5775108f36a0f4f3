import { STORE_STREAM } from "../../common/remote/streams.ts";
import { assembleSynapse } from "../assembly/synapse.ts";
import type { Daemon } from "./daemon.ts";
import { linkServer, membershipOf } from "./network.ts";
import type { SynapseSettings } from "./settings.ts";

export const start: Daemon<SynapseSettings> = async (settings, undo, log) => {
  const synapse = await assembleSynapse(membershipOf(settings), log);
  undo.push(() => synapse.close());
  return {
    address: await linkServer(settings, STORE_STREAM, synapse.responder.accept, undo, log).listen(
      settings.listen,
    ),
  };
};
