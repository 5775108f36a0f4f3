import { once } from "node:events";
import { constants, existsSync, readFileSync, readdirSync } from "node:fs";
import { open } from "node:fs/promises";
import { ArchipelagoError, errnoOf } from "../../common/contracts/errors.ts";
import { runHelper, startHelper } from "./helpers.ts";

// A device's `name` is the kernel's, such as nbd0.

export const SECTOR_BYTES = 512;

export function pathOf(name: string): string {
  return `/dev/${name}`;
}

export function attributePath(name: string, attribute: string): string {
  return `/sys/block/${name}/${attribute}`;
}

function readAttribute(name: string, attribute: string): string {
  try {
    return readFileSync(attributePath(name, attribute), "latin1").trim();
  } catch (error) {
    if (["ENOENT", "ENODEV"].includes(errnoOf(error) ?? "")) return "";
    throw error;
  }
}

export function sizeOf(name: string): number {
  return Number(readAttribute(name, "size")) * SECTOR_BYTES;
}

/** Device numbers are reused, so only the random id that a device was set up with says whose it is. */
export function carriesId(name: string, id: string): boolean {
  return readAttribute(name, name.startsWith("loop") ? "loop/backing_file" : "backend").includes(id);
}

export function findDevice(id: string): string | undefined {
  return readdirSync("/sys/block").find((name) => /^(loop|nbd)\d+$/.test(name) && carriesId(name, id));
}

/** A container's /dev lacks the devices that the kernel made after its start. */
export async function ensureNode(name: string): Promise<void> {
  if (existsSync(pathOf(name))) return;
  const numbers = readAttribute(name, "dev").split(":");
  await runHelper("mknod", "-m", "600", pathOf(name), "b", ...numbers).catch((error: unknown) => {
    if (!existsSync(pathOf(name))) throw error;
  });
}

/** Whether a filesystem, or anything else that wants it for itself, has the device. */
export async function isClaimed(name: string): Promise<boolean> {
  try {
    await (await open(pathOf(name), constants.O_RDONLY | constants.O_EXCL)).close();
    return false;
  } catch (error) {
    return errnoOf(error) === "EBUSY";
  }
}

/** Makes durable what has been written to the device, and to a filesystem on it. */
export async function flushDevice(name: string): Promise<void> {
  await runHelper("blockdev", "--flushbufs", pathOf(name));
  await runHelper("sync", pathOf(name));
}

/** Keeps a device open, and so its number from being reused, until it is let go or this process ends. */
export async function holdOpen(name: string): Promise<() => Promise<void>> {
  await ensureNode(name);
  const { child, ended } = await startHelper("sh", "-c", 'exec 3<"$0" && echo && exec cat', pathOf(name));
  const outcome = await Promise.race([once(child.stdout, "data"), ended]);
  if (!Array.isArray(outcome)) throw new ArchipelagoError("io", `cannot open ${pathOf(name)}: ${outcome}`);
  return async () => {
    child.stdin.end();
    await ended;
  };
}
