import { randomInt } from "node:crypto";
import { watchNeededPeers } from "../../common/operation/watch-links.ts";
import { FileChannels } from "../../common/rpc/file-channels.ts";
import { FileClient } from "../../common/rpc/file-client.ts";
import { serviceIdentity } from "../security.ts";
import { linkToMapperds } from "./admin-link.ts";
import type { Daemon } from "./daemon.ts";
import type { GatewaySettings } from "./settings.ts";
import { prepareGateway } from "./swift-gateway.ts";

export const start: Daemon<GatewaySettings> = async (settings, undo, log, monitor) => {
  const listen = await prepareGateway(settings, undo, log, monitor);
  const { mapperds, find } = await linkToMapperds(
    settings,
    (address) => new FileChannels(address, serviceIdentity(settings)),
    undo,
    log,
  );
  undo.push(monitor.watch(watchNeededPeers("mapperd", mapperds)));
  // Each gateway keeps to one mapperd, so that its changes do not compete for the same record.
  const preference = randomInt(2 ** 31);
  return { address: await listen(new FileClient(() => find(preference))) };
};
