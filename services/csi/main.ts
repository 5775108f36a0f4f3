import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { type Address, formatAddress, parseAddress } from "../common/contracts/address.ts";
import { linkToAdmin } from "../common/daemon/admin-link.ts";
import type { Daemon } from "../common/daemon/daemon.ts";
import { watchNeededPeers } from "../common/monitoring/watch-links.ts";
import { repeat } from "../common/platform/concurrency.ts";
import type { UndoSteps } from "../common/platform/lifecycle.ts";
import type { Logger } from "../common/platform/log.ts";
import { parsePolicy } from "../common/settings/policy-text.ts";
import { version } from "../common/settings/program.ts";
import { KeeperClient } from "../common/transport/clients/keeper-client.ts";
import { RpcServer } from "../common/transport/grpc/server.ts";
import { addControllerService } from "./controller-service.ts";
import type { FindAdmin } from "./entries.ts";
import { addIdentityService } from "./identity-service.ts";
import { addNodeService } from "./node-service.ts";
import { addRegistration } from "./registration.ts";
import type { CsiSettings } from "./settings.ts";
import { Stager } from "./stager.ts";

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
      : (await import("./node-liveness.ts")).nodeLivenessCheck();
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
