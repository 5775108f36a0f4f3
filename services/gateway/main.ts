import { randomInt } from "node:crypto";
import { linkToMapperds } from "../common/daemon/admin-link.ts";
import type { Daemon } from "../common/daemon/daemon.ts";
import { serviceIdentity } from "../common/daemon/security.ts";
import { watchNeededPeers } from "../common/monitoring/watch-links.ts";
import { FileChannels } from "../common/transport/clients/file-channels.ts";
import { FileClient } from "../common/transport/clients/file-client.ts";
import { prepareGateway } from "./assembly.ts";
import type { GatewaySettings } from "./settings.ts";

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
