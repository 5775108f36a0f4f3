import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { PassThrough } from "node:stream";
import type { ImageExport } from "../../common/contracts/admin.ts";
import { fileError } from "../../common/platform/file-error.ts";
import { silentLogger } from "../../common/platform/log.ts";
import { cleanUpOnSignal } from "../../common/platform/process-signals.ts";
import { NbdServer } from "../../vlmcd/nbd/server.ts";
import type { Format } from "./formats.ts";
import { QemuImage } from "./qemu-img.ts";
import { sinkDirectory } from "./sink-device.ts";

/** Leaves room for the rest of a socket's path, which is limited to 107 bytes. */
const PARENT_BYTES_MAX = 80;
const EXTENTS_QUEUED_MAX = 2;

function makeSocketDirectory(): string {
  const preferred = resolve(tmpdir());
  const parent = Buffer.byteLength(preferred) <= PARENT_BYTES_MAX ? preferred : "/tmp";
  try {
    return mkdtempSync(join(parent, "vlmc-"));
  } catch (error) {
    throw fileError(`make a temporary directory in ${parent}`, error);
  }
}

/** Streams an image of any format without a temporary copy: qemu-img writes it to a private NBD server. */
export async function withConvertedImage<T>(
  path: string,
  format: Format,
  use: (image: ImageExport) => Promise<T>,
): Promise<T> {
  const image = new QemuImage(path, format);
  const sizeBytes = await image.sizeBytes();
  const over = new AbortController();
  const extents = new PassThrough({ objectMode: true, highWaterMark: EXTENTS_QUEUED_MAX });
  // A failure reaches the reader through its loop, even if that starts later.
  extents.on("error", () => undefined);
  const server = new NbdServer(sinkDirectory(sizeBytes, extents, over.signal), silentLogger);

  const directory = makeSocketDirectory();
  const cleanUp = (): void => {
    over.abort();
    rmSync(directory, { recursive: true, force: true });
  };
  const disarm = cleanUpOnSignal(cleanUp);
  try {
    const socketPath = join(directory, "nbd.sock");
    await server.listen({ kind: "unix", path: socketPath });
    image.copyTo(socketPath, over.signal).then(
      () => extents.end(),
      (error: Error) => extents.destroy(error),
    );
    return await use({ sizeBytes, extents });
  } finally {
    cleanUp();
    disarm();
    await server.close();
  }
}
