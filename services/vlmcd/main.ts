import type { Daemon } from "../common/daemon/daemon.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import { findMembers, linkServer } from "../common/daemon/network.ts";
import { awaitTurn } from "../common/daemon/turn.ts";
import {
  watchCacheNodes,
  watchFailovers,
  watchNeededPeers,
  watchResponder,
  watchSynapses,
} from "../common/monitoring/watch-links.ts";
import { readBootId } from "../common/platform/boot-id.ts";
import { HOST_STREAM } from "../common/transport/clients/stream-codecs.ts";
import { assembleVlmcd } from "./assembly.ts";
import { watchVolumes } from "./metrics.ts";
import { nbdServerFor } from "./nbd/listener.ts";
import type { VlmcdSettings } from "./settings.ts";

export const start: Daemon<VlmcdSettings> = async (settings, undo, log, monitor) => {
  const { name, node, cacheMode: cache, mirror } = settings;
  const vlmcd = await assembleVlmcd(
    { name, node, bootId: readBootId(), defaults: { cache, mirror }, log },
    await findMembers(settings, undo, log),
  );
  undo.push(() => vlmcd.close());
  undo.push(
    monitor.watch(
      watchVolumes(vlmcd.volumes),
      watchNeededPeers("mapperd", vlmcd.mapperds),
      watchSynapses(vlmcd.synapses),
      watchCacheNodes(vlmcd.caches),
      watchResponder(vlmcd.responder),
      watchFailovers("volume", vlmcd.volumes),
      watchFailovers("route", vlmcd.store),
    ),
  );
  if (settings.turn !== undefined) await awaitTurn(settings.turn, undo, log, monitor);
  const rpc = linkServer(settings, HOST_STREAM, vlmcd.responder.accept, undo, log);
  addHealthAndReflection(rpc, monitor, HOST_STREAM);
  const address = await rpc.listen(settings.listen);
  if (settings.turn === undefined) undo.push(() => vlmcd.volumes.close());
  const nbdServer = nbdServerFor(settings, vlmcd.volumes, undo, log);
  // Its clients would wait for the write-back, and the caches keep the data for the next process anyway.
  if (settings.turn !== undefined) undo.push(() => vlmcd.volumes.keepLeases());
  // The volumes that it held before a restart are taken up by their clients, or else at mapperd's request.
  return { address, nbd: await nbdServer.listen(settings.nbd) };
};
