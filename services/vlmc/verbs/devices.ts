import { hostname } from "node:os";
import type { Command } from "commander";
import { formatAddress, parseAddress } from "../../common/contracts/address.ts";
import type { Admin, EntryInfo } from "../../common/contracts/admin.ts";
import type { DeviceKeeper, DeviceRequest, MappedDevice } from "../../common/contracts/devices.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { delay } from "../../common/platform/concurrency.ts";
import { DEFAULT_KEEPER_SOCKET, DEFAULT_NBD_ADDRESS } from "../../common/settings/defaults.ts";
import { setting } from "./setting.ts";
import type { Verb } from "./verb.ts";

interface KeeperOptions {
  readonly keeper?: string;
}

interface MapOptions extends KeeperOptions {
  readonly nbd?: string;
  readonly readOnly?: boolean;
}

interface Host {
  readonly keeper: DeviceKeeper;
  readonly key: string;
  readonly device: MappedDevice | undefined;
}

const CLOSING_MS_MAX = 10_000;
const RETRY_MS = 50;
const FUSE_NOTE =
  "vlmc: this is a loop device over FUSE, not the kernel's NBD driver; it fails if the keeper process ends\n";

function addKeeperOption(command: Command): Command {
  return command.option(
    "--keeper <unix:PATH>",
    `this host's keeper of devices (default: $ARCHIPELAGO_KEEPER, or unix:${DEFAULT_KEEPER_SOCKET})`,
  );
}

function parseSocket(text: string): string {
  const address = parseAddress(text);
  if (address.kind === "unix") return address.path;
  throw new ArchipelagoError("invalid", "a keeper serves only its host; write unix:PATH");
}

async function findOnHost(name: string, options: KeeperOptions): Promise<Host> {
  const socket = setting("keeper", options.keeper, parseSocket) ?? DEFAULT_KEEPER_SOCKET;
  if (process.geteuid?.() !== 0)
    throw new ArchipelagoError("invalid", "only root can make and remove block devices; run this with sudo");
  const { keeperOnDemand, takeTurn } = await import("../keeper-launch.ts");
  // A second reservation would revoke the first.
  await takeTurn(socket, name);
  const keeper = keeperOnDemand(socket);
  const key = `vlmc:${name}`;
  return { keeper, key, device: (await keeper.list()).find((device) => device.key === key) };
}

/** A CSI node plugin reserves under the same host name, and must not have its volume revoked. */
function checkNotAttachedOtherwise({ name, reservedBy, clients }: EntryInfo): void {
  if (reservedBy !== hostname() || clients === 0) return;
  throw new ArchipelagoError("busy", `something else on this host has attached ${name}; detach it there`);
}

/** The server takes a moment to see that the device's connection has closed. */
async function unreserve(admin: Admin, name: string): Promise<void> {
  for (let waitedMs = 0; ; waitedMs += RETRY_MS) {
    try {
      return await admin.unreserve(name, hostname());
    } catch (error) {
      if (!hasCode(error, "busy") || waitedMs >= CLOSING_MS_MAX) throw error;
    }
    await delay(RETRY_MS);
  }
}

async function mapAnew(
  admin: Admin,
  keeper: DeviceKeeper,
  entry: EntryInfo,
  request: Omit<DeviceRequest, "exportName">,
): Promise<MappedDevice> {
  if (entry.kind === "snapshot") return keeper.map({ ...request, exportName: entry.name });
  checkNotAttachedOtherwise(entry);
  const { exportName } = await admin.reserve(entry.name, hostname());
  try {
    return await keeper.map({ ...request, exportName });
  } catch (error) {
    await unreserve(admin, entry.name).catch(() => undefined);
    throw error;
  }
}

function checkReusable(name: string, device: MappedDevice, readOnly: boolean, nbd = device.nbd): void {
  const refusal = (state: string): Error =>
    new ArchipelagoError("exists", `${state}; run "vlmc unmap ${name}" first`);
  if (device.state === "failed") throw refusal(`the device of ${name} has failed (${device.problem})`);
  if (device.readOnly !== readOnly)
    throw refusal(`${name} is mapped ${device.readOnly ? "read-only" : "for writing"} as ${device.path}`);
  if (device.nbd !== nbd) throw refusal(`${name} is mapped through ${device.nbd} as ${device.path}`);
}

export const map: Verb<MapOptions> = {
  name: "map",
  operands: "<NAME>",
  description: "give this host a block device for a volume or snapshot, or grow the one that it has",
  examples: ["vm1", "vm1 --nbd unix:/run/archipelago/nbd.sock --read-only"],
  addOptions(command) {
    addKeeperOption(command)
      .option("--nbd <ADDR>", `the NBD server (default: $ARCHIPELAGO_NBD, or ${DEFAULT_NBD_ADDRESS})`)
      .option("--read-only", "refuse writes, as a snapshot's device always does");
  },
  async run({ admin, options }, name) {
    const nbd = setting("nbd", options.nbd, (text) => formatAddress(parseAddress(text)));
    const entry = await admin.info(name);
    const readOnly = entry.kind === "snapshot" || options.readOnly === true;
    const { keeper, key, device: present } = await findOnHost(name, options);
    if (present) checkReusable(name, present, readOnly, nbd);
    const { path, driver, sizeBytes } = present
      ? await keeper.grow(key)
      : await mapAnew(admin, keeper, entry, { key, nbd: nbd ?? DEFAULT_NBD_ADDRESS, readOnly });
    // Scripts take standard output for the path.
    if (driver === "fuse" && !options.json) process.stderr.write(FUSE_NOTE);
    return { json: { name, path, driver, sizeBytes, readOnly }, text: path };
  },
};

export const unmap: Verb<KeeperOptions> = {
  name: "unmap",
  operands: "<NAME>",
  description: "flush and remove this host's block device, and free the volume for others",
  examples: ["vm1"],
  addOptions: addKeeperOption,
  async run({ admin, options }, name) {
    const { keeper, key, device } = await findOnHost(name, options);
    await keeper.unmap(key).catch(async (error: unknown) => {
      if (hasCode(error, "lost")) await unreserve(admin, name).catch(() => undefined);
      throw error;
    });
    const entry = await admin.info(name).catch((error: unknown) => {
      if (!device || !hasCode(error, "not-found")) throw error;
    });
    // Also without a device, as after a reboot.
    if (entry?.reservedBy === hostname()) {
      if (!device) checkNotAttachedOtherwise(entry);
      await unreserve(admin, name);
    }
    return {
      json: { name, unmapped: device !== undefined },
      text: device ? `Unmapped ${name}` : `${name} is not mapped`,
    };
  },
};
