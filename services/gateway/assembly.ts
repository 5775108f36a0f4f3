import type { Address } from "../common/contracts/address.ts";
import type { Files } from "../common/contracts/files.ts";
import { swiftIdentity } from "../common/daemon/security.ts";
import type { Monitor } from "../common/monitoring/monitor.ts";
import type { UndoSteps } from "../common/platform/lifecycle.ts";
import type { Logger } from "../common/platform/log.ts";
import { followCredentials } from "./credentials-file.ts";
import { Gateway } from "./gateway.ts";
import { DEFAULT_TRANSFERS, type SwiftSettings, swiftAddress } from "./settings.ts";

/** Reads the gateway's files now, and not after a long recovery. Returns the step that makes it listen. */
export async function prepareGateway(
  settings: SwiftSettings,
  undo: UndoSteps,
  log: Logger,
  monitor: Monitor,
): Promise<(files: Files) => Promise<Address>> {
  const { swiftCredentials, swiftUsers, swiftUrl: publicUrl, swiftTransfers = DEFAULT_TRANSFERS } = settings;
  const credentials = swiftUsers ? () => swiftUsers : await followCredentials(swiftCredentials!, undo, log);
  const tls = swiftIdentity(settings);
  return (files) => {
    const gateway = new Gateway({ files, credentials, publicUrl, transfersMax: swiftTransfers, tls, log });
    undo.push(() => gateway.close(), monitor.watch(gateway));
    return gateway.listen(swiftAddress(settings));
  };
}
