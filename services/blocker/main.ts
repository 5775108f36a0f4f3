import type { Daemon } from "../common/daemon/daemon.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import { linkServer } from "../common/daemon/network.ts";
import { watchResponder } from "../common/monitoring/watch-links.ts";
import { STORE_STREAM } from "../common/transport/clients/stream-codecs.ts";
import { blockerResponder } from "./assembly.ts";
import { watchStore } from "./metrics.ts";
import type { BlockerSettings } from "./settings.ts";
import { openStore } from "./stores.ts";

export const start: Daemon<BlockerSettings> = async (settings, undo, log, monitor) => {
  const store = await openStore(settings, log);
  undo.push(() => store.close());
  await store.hold("shared");
  const responder = blockerResponder(store, log);
  undo.push(monitor.watch(watchStore(store), watchResponder(responder)));
  const rpc = linkServer(settings, STORE_STREAM, responder.accept, undo, log);
  addHealthAndReflection(rpc, monitor, STORE_STREAM);
  return { address: await rpc.listen(settings.listen) };
};
