import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { type Address, formatAddress, parseAddress } from "../../common/address.ts";
import { repeat } from "../../common/concurrency.ts";
import type { Logger } from "../../common/log.ts";
import { watchNeededPeers } from "../../common/operation/watch-links.ts";
import { KeeperClient } from "../../common/remote/keeper-client.ts";
import { RpcServer } from "../../common/rpc/server.ts";
import { addControllerService } from "../../csi/controller-service.ts";
import type { FindAdmin } from "../../csi/entries.ts";
import { addIdentityService } from "../../csi/identity-service.ts";
import { addNodeService } from "../../csi/node-service.ts";
import { addRegistration } from "../../csi/registration.ts";
import { Stager } from "../../csi/stager.ts";
import type { UndoSteps } from "../lifecycle.ts";
import { parsePolicy } from "../policy-text.ts";
import { version } from "../program.ts";
import { linkToAdmin } from "./admin-link.ts";
import type { CsiSettings } from "./csi-settings.ts";
import type { Daemon } from "./daemon.ts";

const RELEASE_RETRY_MS = 1000;

/** Kubernetes speaks no TLS on these sockets; their directories guard them. */
function plainServer(undo: UndoSteps, log: Logger): RpcServer {
  const rpc = new RpcServer(log);
  undo.push(() => rpc.close());
  return rpc;
}

async function addNode(
  rpc: RpcServer,
  settings: CsiSettings,
  findAdmin: FindAdmin,
  undo: UndoSteps,
  log: Logger,
): Promise<void> {
  const { node, stateDirectory } = settings;
  const keeper = new KeeperClient(settings.keeper);
  undo.push(() => keeper.close());
  const isNodeDead =
    settings.discover === undefined
      ? (): Promise<boolean> => Promise.resolve(false)
      : (await import("../../csi/node-liveness.ts")).nodeLivenessCheck();
  const nbd = formatAddress(settings.vlmcd);
  const stager = new Stager({ node, findAdmin, keeper, nbd, stateDirectory, isNodeDead, log });
  const releaseUnused = addNodeService(rpc, node, stager);
  const stopReleasing = repeat(
    RELEASE_RETRY_MS,
    () => releaseUnused().then(() => stopReleasing()),
    (error) => log.debug({ err: error }, "cannot release unused volumes yet"),
  );
  undo.push(stopReleasing);
}

async function listen(rpc: RpcServer, address: Address): Promise<Address> {
  if (address.kind === "unix") await mkdir(dirname(address.path), { recursive: true });
  return rpc.listen(address);
}

export const start: Daemon<CsiSettings> = async (settings, undo, log, monitor) => {
  const { mode, driverName, registrationDirectory } = settings;
  const { mapperds, findAdmin } = await linkToAdmin(settings, undo, log);
  undo.push(monitor.watch(watchNeededPeers("mapperd", mapperds)));
  const rpc = plainServer(undo, log);
  addIdentityService(rpc, driverName, version());
  if (mode !== "node")
    addControllerService(rpc, { findAdmin, parsePolicy: (words) => parsePolicy(words).set });
  if (mode !== "controller") await addNode(rpc, settings, findAdmin, undo, log);
  const address = await listen(rpc, settings.endpoint);
  if (registrationDirectory !== undefined && address.kind === "unix") {
    const registrar = plainServer(undo, log);
    undo.push(monitor.watch(addRegistration(registrar, driverName, address.path, log)));
    await listen(registrar, parseAddress(`unix:${join(registrationDirectory, `${driverName}-reg.sock`)}`));
  }
  return { address };
};
