import type { SecuritySettings } from "../../launch/serve/settings.ts";
import { NbdServer } from "../../vlmcd/nbd/server.ts";
import type { DeviceDirectory } from "../contracts/block-device.ts";
import type { UndoSteps } from "../platform/lifecycle.ts";
import type { Logger } from "../platform/log.ts";
import { RpcServer } from "../transport/grpc/server.ts";
import { nbdIdentity, requiresNbdTls, serviceIdentity } from "./security.ts";

// The servers of a process, secured as its settings say. They do not listen yet, and `undo` closes them.

export function rpcServerFor(settings: SecuritySettings, undo: UndoSteps, log: Logger): RpcServer {
  const server = new RpcServer(log, serviceIdentity(settings));
  undo.push(() => server.close());
  return server;
}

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
