import type { Daemon } from "../common/daemon/daemon.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import { findMembers, linkServer } from "../common/daemon/network.ts";
import {
  watchCacheNodes,
  watchPeers,
  watchResponder,
  watchFailovers,
  watchSynapses,
} from "../common/monitoring/watch-links.ts";
import { connectStores } from "../common/transport/clients/membership.ts";
import { MAPPER_STREAM } from "../common/transport/clients/stream-codecs.ts";
import { AdminServiceService } from "../common/transport/generated/archipelago/v1/admin.ts";
import { FileServiceService } from "../common/transport/generated/archipelago/v1/files.ts";
import { addAdminService } from "./api/admin-service.ts";
import { addFileService } from "./api/file-service.ts";
import { type MakeLocalHost, assembleMapperd } from "./assembly.ts";
import { watchCatalog } from "./metrics.ts";
import type { MapperdSettings } from "./settings.ts";

export const mapperdDaemon =
  (makeLocalHost: MakeLocalHost): Daemon<MapperdSettings> =>
  async (settings, undo, log, monitor) => {
    const members = await findMembers(settings, undo, log);
    const synapses = connectStores(members.synapses, log);
    undo.push(() => synapses.close(), monitor.watch(watchSynapses(synapses)));
    const mapperd = await assembleMapperd({
      name: settings.name,
      synapses,
      members,
      gcIntervalMs: settings.gcIntervalSeconds * 1000,
      makeLocalHost,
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
