import { existsSync } from "node:fs";
import { CheckedDisk } from "../../support/checked-disk.ts";
import { startChild } from "../../support/fixtures.ts";
import { NbdClient } from "../../support/nbd-client.ts";
import { reconnectingDrive } from "../../support/qemu-options.ts";
import type { Server } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";

/** Keeps unflushed writes out of the store for longer than any test runs. */
export const NO_AGEING = ["--dirty-age", "3600"];

export async function newDisk(server: Server, name: string, sizeBytes: number): Promise<CheckedDisk> {
  await server.api.create(name, sizeBytes);
  return new CheckedDisk(await server.connect(name));
}

/** A clone of a full snapshot, so that a write to part of a chunk needs a copy-up. */
export async function newClone(server: Server, name: string, sizeBytes: number): Promise<CheckedDisk> {
  const disk = await newDisk(server, `${name}-source`, sizeBytes);
  await disk.fill();
  await disk.flush();
  await disk.client.disconnect();
  await server.api.snapshot(`${name}-source`, `${name}-base`);
  await server.api.clone(`${name}-base`, name);
  disk.client = await server.connect(name);
  return disk;
}

/** A clone `disk` with flushed writes and, over and beside them, writes that only the cache holds. */
export async function diskWithUnflushedWrites(server: Server): Promise<CheckedDisk> {
  const disk = await newClone(server, "disk", 12 * MiB);
  await disk.fill(0, 2 * MiB);
  await disk.flush();
  await disk.fill(MiB, 2 * MiB);
  for (let offset = 3 * MiB; offset < 12 * MiB; offset += MiB) await disk.write(offset + 8192, 4096);
  return disk;
}

/**
 * Reaches an export through QEMU's own NBD client, which reconnects as it would for a guest. qemu-nbd
 * passes each request on, and keeps no data itself.
 */
export async function connectThroughQemu(server: Server, name: string): Promise<NbdClient> {
  const path = server.scratch.path(`qemu-${name}.sock`);
  const pidFile = `${path}.pid`;
  const qemu = startChild([
    ...["qemu-nbd", "--socket", path, "--pid-file", pidFile, "--cache=writeback", "--discard=unmap"],
    ...["--image-opts", reconnectingDrive(server.nbdAddress, name)],
  ]);
  await qemu.until("it listens", () => existsSync(pidFile));
  return NbdClient.open({ kind: "unix", path }, "", { structured: false });
}
