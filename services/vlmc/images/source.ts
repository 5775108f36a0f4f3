import { type FileHandle, open, stat } from "node:fs/promises";
import type { DataExtent, ImageExport } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { piecesOf } from "../../common/contracts/geometry.ts";
import { fileError } from "../../common/platform/file-error.ts";
import { dataRanges, sizeOf } from "../../common/platform/seek.ts";
import { type Format, detectFormat } from "./formats.ts";

const READ_BYTES = 1024 * 1024;

async function openSeekable(path: string): Promise<FileHandle> {
  // Asked before opening, which would wait for a pipe's writer.
  const stats = await stat(path).catch((error: unknown) => {
    if (path !== "-") throw error;
  });
  if (stats?.isFile() || stats?.isBlockDevice()) return open(path, "r");
  throw new ArchipelagoError(
    "invalid",
    stats?.isDirectory()
      ? `${path} is a directory; name an image file or a block device`
      : `cannot import ${path}: a stream has no size; save it to a file first`,
  );
}

async function* rawExtents(file: FileHandle, sizeBytes: number, path: string): AsyncGenerator<DataExtent> {
  const shrank = (): Error =>
    new ArchipelagoError("io", `${path} shrank while it was read; import it when nothing writes to it`);
  for (const { start, end } of dataRanges(file.fd, sizeBytes)) {
    for (const { position, length } of piecesOf(start, end - start, READ_BYTES)) {
      const offset = start + position;
      const data = Buffer.allocUnsafe(length);
      for (let filled = 0; filled < length;) {
        const { bytesRead } = await file.read(data, filled, length - filled, offset + filled);
        if (bytesRead === 0) throw shrank();
        filled += bytesRead;
      }
      yield { offset, data };
    }
  }
  // What was cut off would have passed for a hole.
  if (sizeOf(file.fd) < sizeBytes) throw shrank();
}

/** Shows `use` the disk in an image file or on a block device. Its extents may include zeros. */
export async function withImage<T>(
  path: string,
  givenFormat: Format | undefined,
  use: (image: ImageExport, format: Format) => Promise<T>,
): Promise<T> {
  let file: FileHandle | undefined;
  try {
    file = await openSeekable(path);
    const sizeBytes = sizeOf(file.fd);
    if (sizeBytes === 0) {
      throw new ArchipelagoError("invalid", `${path} is empty; for an empty volume, use "vlmc create"`);
    }
    const format = givenFormat ?? (await detectFormat(file, sizeBytes, path));
    if (format === "raw") return await use({ sizeBytes, extents: rawExtents(file, sizeBytes, path) }, format);
    const { withConvertedImage } = await import("./converted.ts");
    return await withConvertedImage(path, format, (image) => use(image, format));
  } catch (error) {
    throw fileError(`read ${path}`, error);
  } finally {
    await file?.close();
  }
}
