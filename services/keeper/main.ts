import { chmodSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { DEFAULT_SERVER_NAME } from "../common/contracts/tls-files.ts";
import { type Daemon, runDaemon } from "../common/daemon/daemon.ts";
import { addHealthAndReflection } from "../common/daemon/monitored.ts";
import type { SecuritySettings } from "../common/settings/process-settings.ts";
import { KeeperServiceService } from "../common/transport/generated/archipelago/v1/keeper.ts";
import { RpcServer } from "../common/transport/grpc/server.ts";
import { openDrivers } from "./drivers.ts";
import { Keeper } from "./keeper.ts";
import { addKeeperService } from "./keeper-service.ts";
import { Records } from "./records.ts";
import type { KeeperSettings } from "./settings.ts";

const NO_TLS: SecuritySettings = {
  insecure: false,
  tlsCert: undefined,
  tlsKey: undefined,
  tlsCa: undefined,
  tlsServerName: DEFAULT_SERVER_NAME,
};
/** Long enough for the `vlmc map` that started it to make its call. */
const IDLE_MS_MAX = 3000;

function exitWhenIdle(keeper: Keeper): void {
  const watch = setInterval(() => {
    if (keeper.idleMs < IDLE_MS_MAX) return;
    clearInterval(watch);
    // At once, so that no device is made while the signal is on its way.
    void keeper.close();
    process.kill(process.pid, "SIGTERM");
  }, IDLE_MS_MAX / 10);
}

const start: Daemon<KeeperSettings> = async (settings, undo, log, monitor) => {
  const { listen, stateDir } = settings;
  if (listen.kind === "unix") mkdirSync(dirname(listen.path), { recursive: true });
  // The socket must never be open to others, not even until its mode is set.
  process.umask(0o077);
  const records = new Records(stateDir);
  const keeper = new Keeper(await openDrivers(settings.driver, stateDir, log), records, log);
  const rpc = new RpcServer(log);
  // The keeper first: the server waits for running calls, and those may be waiting for a device.
  undo.push(
    () => rpc.close(),
    () => keeper.close(),
  );
  addKeeperService(rpc, keeper);
  addHealthAndReflection(rpc, monitor, KeeperServiceService.listDevices);
  const address = await rpc.listen(listen);
  if (address.kind === "unix") chmodSync(address.path, 0o600);
  if (settings.exitWhenIdle) exitWhenIdle(keeper);
  return { address };
};

export async function runKeeper(settings: KeeperSettings): Promise<void> {
  if (process.geteuid?.() !== 0)
    throw new ArchipelagoError("invalid", "a keeper makes devices; run it as root");
  await runDaemon("keeper", start, { ...NO_TLS, ...settings });
}
