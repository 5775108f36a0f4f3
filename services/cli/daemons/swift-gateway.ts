import type { Address } from "../../common/address.ts";
import type { Files } from "../../common/files.ts";
import type { Logger } from "../../common/log.ts";
import type { Monitor } from "../../common/operation/monitor.ts";
import { Gateway } from "../../gateway/gateway.ts";
import { followCredentials } from "../config/credentials-file.ts";
import { DEFAULT_TRANSFERS, type SwiftSettings, swiftAddress } from "../config/swift-settings.ts";
import type { UndoSteps } from "../lifecycle.ts";
import { swiftIdentity } from "../security.ts";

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
