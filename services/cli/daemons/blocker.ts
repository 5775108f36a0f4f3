import { watchStore } from "../../blocker/metrics.ts";
import { watchResponder } from "../../common/operation/watch-links.ts";
import { STORE_STREAM } from "../../common/remote/streams.ts";
import { blockerResponder } from "../assembly/blocker.ts";
import { addHealthAndReflection } from "../operation.ts";
import { openStore } from "../stores.ts";
import type { Daemon } from "./daemon.ts";
import { linkServer } from "./network.ts";
import type { BlockerSettings } from "./settings.ts";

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
