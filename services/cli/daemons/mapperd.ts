import { MAPPER_STREAM } from "../../common/remote/streams.ts";
import { addAdminService } from "../../mapperd/admin-service.ts";
import { assembleMapperd } from "../assembly/mapperd.ts";
import { connectStores } from "../assembly/membership.ts";
import type { Daemon } from "./daemon.ts";
import { linkServer, membershipOf } from "./network.ts";
import type { MapperdSettings } from "./settings.ts";

export const start: Daemon<MapperdSettings> = async (settings, undo, log) => {
  const members = membershipOf(settings);
  const synapses = connectStores(members.synapses, log);
  undo.push(() => synapses.close());
  const mapperd = await assembleMapperd({
    name: settings.name,
    synapses,
    members,
    gcIntervalMs: settings.gcIntervalSeconds * 1000,
    log,
  });
  undo.push(() => mapperd.close());
  const rpc = linkServer(settings, MAPPER_STREAM, mapperd.responder.accept, undo, log);
  addAdminService(rpc, mapperd.admin);
  return { address: await rpc.listen(settings.listen) };
};
