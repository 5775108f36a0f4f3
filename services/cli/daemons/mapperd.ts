import { AdminServiceService } from "../../common/generated/archipelago/v1/admin.ts";
import { FileServiceService } from "../../common/generated/archipelago/v1/files.ts";
import {
  watchCacheNodes,
  watchPeers,
  watchResponder,
  watchFailovers,
  watchSynapses,
} from "../../common/operation/watch-links.ts";
import { MAPPER_STREAM } from "../../common/remote/streams.ts";
import { addAdminService } from "../../mapperd/admin-service.ts";
import { addFileService } from "../../mapperd/file-service.ts";
import { watchCatalog } from "../../mapperd/metrics.ts";
import { assembleMapperd } from "../assembly/mapperd.ts";
import { connectStores } from "../assembly/membership.ts";
import { addHealthAndReflection } from "../operation.ts";
import type { Daemon } from "./daemon.ts";
import { findMembers, linkServer } from "./network.ts";
import type { MapperdSettings } from "./settings.ts";

export const start: Daemon<MapperdSettings> = async (settings, undo, log, monitor) => {
  const members = await findMembers(settings, undo, log);
  const synapses = connectStores(members.synapses, log);
  undo.push(() => synapses.close(), monitor.watch(watchSynapses(synapses)));
  const mapperd = await assembleMapperd({
    name: settings.name,
    synapses,
    members,
    gcIntervalMs: settings.gcIntervalSeconds * 1000,
    log,
  });
  undo.push(() => mapperd.close());
  const { vlmcds, mapperds, caches, blockers } = mapperd.links;
  undo.push(
    monitor.watch(
      watchCatalog(mapperd.catalog),
      watchPeers("vlmcd", vlmcds),
      watchPeers("mapperd", mapperds),
      watchCacheNodes(caches),
      watchPeers("blocker", blockers),
      watchResponder(mapperd.responder),
      watchFailovers("route", mapperd.store),
    ),
  );
  const rpc = linkServer(settings, MAPPER_STREAM, mapperd.responder.accept, undo, log);
  addAdminService(rpc, mapperd.admin);
  addFileService(rpc, mapperd.files);
  addHealthAndReflection(rpc, monitor, AdminServiceService.list, FileServiceService.getFile, MAPPER_STREAM);
  return { address: await rpc.listen(settings.listen) };
};
