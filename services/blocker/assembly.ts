import type { StoreStats } from "../common/contracts/admin.ts";
import type { Store } from "../common/contracts/store.ts";
import type { Logger } from "../common/platform/log.ts";
import { type StoreAnswer, type StoreCall, storeHandlers } from "../common/transport/clients/store-calls.ts";
import { Responder } from "../common/transport/streams/responder.ts";
import { HangWatch } from "./hang-watch.ts";

export function blockerResponder(
  store: Store & { stats(): StoreStats },
  log: Logger,
): Responder<StoreCall, StoreAnswer> {
  const hangWatch = new HangWatch(log);
  const handlers = hangWatch.watch(storeHandlers(store, () => store.stats()));
  return new Responder(handlers, () => hangWatch.isHanging());
}
