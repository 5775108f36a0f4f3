import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { closeSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { DeviceKeeper } from "../common/contracts/devices.ts";
import { ArchipelagoError, ERROR_CODES } from "../common/contracts/errors.ts";
import { delay } from "../common/platform/concurrency.ts";
import { entryPoint } from "../common/platform/installation.ts";
import { tryLockFile } from "../common/platform/libc.ts";
import { stateDirectoryBeside } from "../common/settings/defaults.ts";
import { KeeperAbsent, KeeperClient } from "../common/transport/clients/keeper-client.ts";

const ARCHIPELAGO = entryPoint("archipelago");
/** A keeper may be ending, or another may be starting, just as this one is wanted. */
const LAUNCHES_MAX = 5;
const RETRY_MS = 200;

/** Returns once it is ready, or has found another keeper in its place. */
async function launch(socket: string, directory: string): Promise<void> {
  const logPath = join(directory, "keeper.log");
  const log = openSync(logPath, "a", 0o600);
  const flags = ["--listen", `unix:${socket}`, "--state-dir", directory, "--exit-when-idle"];
  const child = spawn(process.execPath, [ARCHIPELAGO, "keeper", ...flags], {
    detached: true,
    // It must neither keep a filesystem busy nor take the settings of another service for its own.
    cwd: "/",
    env: { PATH: process.env.PATH },
    stdio: ["ignore", "pipe", log],
  });
  closeSync(log);
  const code = await new Promise((resolve, reject) => {
    child.on("error", reject).on("exit", resolve);
    child.stdout?.once("data", () => resolve(0));
  });
  child.stdout?.destroy();
  child.unref();
  if (code === ERROR_CODES.busy.exit) return delay(RETRY_MS);
  if (code === 0) return;
  const lastLine = readFileSync(logPath, "utf8").trimEnd().split("\n").at(-1) ?? "";
  throw new ArchipelagoError("io", `cannot start a keeper: ${lastLine.replace(/^archipelago: /, "")}`);
}

/** The keeper at `socket`. Each call starts one if none runs, which ends with its last device. */
export function keeperOnDemand(socket: string): DeviceKeeper {
  async function call<T>(send: (keeper: DeviceKeeper) => Promise<T>): Promise<T> {
    for (let launches = 0; ; launches++) {
      // A new client, since one that was refused backs off.
      const client = new KeeperClient({ kind: "unix", path: socket });
      try {
        return await send(client);
      } catch (error) {
        if (!(error instanceof KeeperAbsent) || launches === LAUNCHES_MAX) throw error;
      } finally {
        client.close();
      }
      await launch(socket, prepareDirectory(socket));
    }
  }
  return {
    map: (request) => call((keeper) => keeper.map(request)),
    grow: (key) => call((keeper) => keeper.grow(key)),
    unmap: (key) => call((keeper) => keeper.unmap(key)),
    list: () => call((keeper) => keeper.list()),
  };
}

/** Waits for other commands about `name`, and keeps them waiting until this process ends. */
export async function takeTurn(socket: string, name: string): Promise<void> {
  const digest = createHash("sha256").update(name).digest("hex");
  const fd = openSync(join(prepareDirectory(socket), `${digest}.turn`), "w", 0o600);
  while (!tryLockFile(fd)) await delay(RETRY_MS);
}

function prepareDirectory(socket: string): string {
  const directory = stateDirectoryBeside(socket);
  mkdirSync(dirname(directory), { recursive: true });
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  return directory;
}
