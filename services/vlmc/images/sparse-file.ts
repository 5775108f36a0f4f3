import { randomBytes } from "node:crypto";
import { rmSync, writeSync } from "node:fs";
import { link, open, rename } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ImageExport } from "../../common/contracts/admin.ts";
import { errnoOf } from "../../common/contracts/errors.ts";
import { cleanUpOnSignal } from "../../common/platform/process-signals.ts";
import { nonZeroExtents } from "./zeros.ts";

/** Unlike a rename, a link fails with EEXIST if a file has appeared meanwhile. */
async function publishNew(temporary: string, path: string): Promise<void> {
  try {
    await link(temporary, path);
  } catch (error) {
    if (errnoOf(error) === "EEXIST") throw error;
    // The filesystem has no hard links.
    await rename(temporary, path);
  }
}

/** Writes an image so that `path` never names a part of it. A replaced file passes on its mode. */
export async function writeSparseFile(
  path: string,
  image: ImageExport,
  replaced: { readonly mode: number } | undefined,
): Promise<void> {
  const temporary = join(dirname(path), `.vlmc-${randomBytes(6).toString("hex")}.part`);
  const cleanUp = (): void => rmSync(temporary, { force: true });
  const disarm = cleanUpOnSignal(cleanUp);
  try {
    const file = await open(temporary, "wx");
    try {
      if (replaced) await file.chmod(replaced.mode & 0o777);
      await file.truncate(image.sizeBytes);
      for await (const { offset, data } of nonZeroExtents(image.extents)) {
        // Not through the thread pool, whose round trip costs more than writing a small extent.
        for (let done = 0; done < data.length;) {
          done += writeSync(file.fd, data, done, data.length - done, offset + done);
        }
      }
      await file.sync();
    } finally {
      await file.close();
    }
    await (replaced ? rename(temporary, path) : publishNew(temporary, path));
  } finally {
    cleanUp();
    disarm();
  }
  const directory = await open(dirname(path), "r");
  await directory.sync().finally(() => directory.close());
}
