import { HangWatch } from "../../blocker/hang-watch.ts";
import type { StoreStats } from "../../common/admin.ts";
import { Responder } from "../../common/link/responder.ts";
import type { Logger } from "../../common/log.ts";
import { type StoreAnswer, type StoreCall, storeHandlers } from "../../common/remote/store-calls.ts";
import type { Store } from "../../common/store.ts";

export function blockerResponder(
  store: Store & { stats(): StoreStats },
  log: Logger,
): Responder<StoreCall, StoreAnswer> {
  const hangWatch = new HangWatch(log);
  const handlers = hangWatch.watch(storeHandlers(store, () => store.stats()));
  return new Responder(handlers, () => hangWatch.isHanging());
}
