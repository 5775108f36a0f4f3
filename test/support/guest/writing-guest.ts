import { randomBytes } from "node:crypto";
import { mkdir, readFile, readdir } from "node:fs/promises";
import { expect } from "vitest";
import { type Child, run } from "../child.ts";
import type { Deployment } from "../deployment.ts";
import { startChild } from "../fixtures.ts";
import { reconnectingDrive } from "../qemu-options.ts";
import { KiB, MiB } from "../units.ts";
import { guestCommand } from "./guest-command.ts";
import { buildInitramfs, buildRootDisk } from "./guest-image.ts";
import { fetchKernel } from "./kernel.ts";

export const GUEST_TOOLS = [
  "qemu-system-x86_64",
  "qemu-img",
  "mke2fs",
  "static busybox",
  "xz",
  "Debian's kernel",
];
export const DISK_TROUBLE = /I\/O error|EXT4-fs error/;
export const BALLAST_BYTES = 32 * MiB;
/** With its first line each file ends in the middle of a block. */
export const SEED = randomBytes(200 * KiB + 1024 - "file 0000\n".length);

const FILES_PER_WAIT = 8;

export interface InstalledGuest {
  /** The raw image that it was made from. */
  readonly original: string;
  /** Starts a QEMU for it, which reaches its disk at `nbdAddress`. */
  start(nbdAddress: string, ...flags: string[]): Child;
}

async function importAndClone(deployment: Deployment, original: string): Promise<void> {
  const qcow2 = deployment.scratch.path("root.qcow2");
  await run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", original, qcow2);
  await deployment.vlmc("import", qcow2, "image");
  await deployment.vlmc("snapshot", "image", "golden");
  await deployment.vlmc("clone", "golden", "vm");
}

/** Makes the volume "vm" of a system that runs root-init.sh; by default as a clone of the snapshot "golden". */
export async function installGuest(
  deployment: Deployment,
  makeVolume = importAndClone,
): Promise<InstalledGuest> {
  const { scratch } = deployment;
  const kernel = await fetchKernel();
  const initramfs = await buildInitramfs(scratch, kernel);
  const original = await buildRootDisk(scratch, { seed: SEED, ballast: randomBytes(BALLAST_BYTES) });

  await makeVolume(deployment, original);
  return {
    original,
    start: (nbdAddress, ...flags) =>
      startChild([...guestCommand(kernel, initramfs, reconnectingDrive(nbdAddress, "vm")), ...flags]),
  };
}

export async function writeMoreFiles(qemu: Child): Promise<void> {
  const count = () => qemu.stdout.match(/guest: wrote/g)?.length ?? 0;
  const goal = count() + FILES_PER_WAIT;
  await qemu.until("the guest has written more files", () => count() >= goal);
}

/** Has the guest verify its files and power off, checks its filesystem from outside, and counts the files. */
export async function stopAndCheck(qemu: Child, deployment: Deployment): Promise<number> {
  qemu.send("stop");
  await qemu.printed(/guest: done/);
  const screen = await qemu.succeed();
  expect(screen).not.toMatch(DISK_TROUBLE);

  const { scratch } = deployment;
  const exported = scratch.path("vm.raw");
  await deployment.vlmc("export", "vm", exported);
  await run("e2fsck", "-fn", exported);
  await mkdir(scratch.path("out"));
  await run("debugfs", "-R", `rdump /written ${scratch.path("out")}`, exported);
  const names = await readdir(scratch.path("out", "written"));
  expect(names).toHaveLength(Number(/guest: verified (\d+)/.exec(screen)![1]));
  for (const name of names) {
    const content = await readFile(scratch.path("out", "written", name));
    expect(content.equals(Buffer.concat([Buffer.from(`file ${name}\n`), SEED])), name).toBe(true);
  }
  return names.length;
}
