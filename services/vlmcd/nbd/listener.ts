import type { DeviceDirectory } from "../../common/contracts/block-device.ts";
import { nbdIdentity, requiresNbdTls } from "../../common/daemon/security.ts";
import type { UndoSteps } from "../../common/platform/lifecycle.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { SecuritySettings } from "../../common/settings/process-settings.ts";
import { NbdServer } from "./server.ts";

/** Secured as the settings say. It does not listen yet, and `undo` closes it. */
export function nbdServerFor(
  settings: SecuritySettings,
  devices: DeviceDirectory,
  undo: UndoSteps,
  log: Logger,
): NbdServer {
  const identity = nbdIdentity(settings);
  const server = new NbdServer(devices, log, identity && { identity, isRequired: requiresNbdTls(settings) });
  undo.push(() => server.close());
  return server;
}
