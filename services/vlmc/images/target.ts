import { type Stats, constants } from "node:fs";
import { lstat, open, realpath, stat, writeFile } from "node:fs/promises";
import { constants as os } from "node:os";
import type { ImageExport } from "../../common/contracts/admin.ts";
import { ArchipelagoError, errnoOf } from "../../common/contracts/errors.ts";
import { fileError } from "../../common/platform/file-error.ts";
import { print } from "../../common/platform/output.ts";
import { writeSparseFile } from "./sparse-file.ts";
import { allBytes } from "./zeros.ts";

export type Target = (image: ImageExport) => Promise<void>;

/** What a shell reports for a command whose reader went away. */
const EXIT_BROKEN_PIPE = 128 + os.signals.SIGPIPE;

/** False if the reader has gone before the end. */
export async function printAll(pieces: AsyncIterable<Uint8Array>): Promise<boolean> {
  for await (const data of pieces) {
    if (await print(data)) continue;
    process.exitCode = EXIT_BROKEN_PIPE;
    return false;
  }
  return true;
}

export function standardOutputTarget(): Target {
  if (process.stdout.isTTY) {
    throw new ArchipelagoError("invalid", "standard output is a terminal; redirect it, or name a file");
  }
  return async ({ extents, sizeBytes }) => void (await printAll(allBytes(extents, sizeBytes)));
}

/** A device has old bytes where a file has holes, so the zeros are written too. */
async function writeBlockDevice(path: string, { extents, sizeBytes }: ImageExport): Promise<void> {
  const { sizeOf } = await import("../../common/platform/seek.ts");
  // On a block device, O_EXCL fails if it is mounted.
  const device = await open(path, constants.O_WRONLY | constants.O_EXCL);
  try {
    const deviceBytes = sizeOf(device.fd);
    if (deviceBytes < sizeBytes) {
      throw new ArchipelagoError(
        "no-space",
        `${path} has ${deviceBytes} bytes and the image needs ${sizeBytes}; choose a larger device`,
      );
    }
    await writeFile(device, allBytes(extents, sizeBytes));
    await device.sync();
  } finally {
    await device.close();
  }
}

function alreadyExists(path: string): ArchipelagoError {
  return new ArchipelagoError("exists", `${path} already exists; add --force to overwrite it`);
}

async function write(path: string, existing: Stats | undefined, image: ImageExport): Promise<void> {
  if (!existing) return writeSparseFile(path, image, undefined);
  // Through a symbolic link, as `cp` does.
  if (existing.isFile()) return writeSparseFile(await realpath(path), image, existing);
  if (existing.isBlockDevice()) return writeBlockDevice(path, image);
  return writeFile(path, allBytes(image.extents, image.sizeBytes), { flag: constants.O_WRONLY });
}

/** Refuses a path that must not be written before any data has moved. Pipes and the like need no `force`. */
export async function fileTarget(path: string, force: boolean): Promise<Target> {
  const existing = await stat(path).catch(async (error: unknown) => {
    if (errnoOf(error) !== "ENOENT") throw fileError(`write ${path}`, error);
    if (!(await lstat(path).catch(() => undefined))) return undefined;
    throw new ArchipelagoError("invalid", `${path} is a link to nothing; remove it, or name another file`);
  });
  if (existing?.isDirectory() || path === "" || path.endsWith("/")) {
    throw new ArchipelagoError("invalid", `${JSON.stringify(path)} names a directory; name a file in it`);
  }
  if (!force && (existing?.isFile() || existing?.isBlockDevice())) throw alreadyExists(path);
  return (image) =>
    write(path, existing, image).catch((error: unknown) => {
      throw errnoOf(error) === "EEXIST" ? alreadyExists(path) : fileError(`write ${path}`, error);
    });
}
