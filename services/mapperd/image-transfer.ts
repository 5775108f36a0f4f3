import type { DataExtent } from "../common/admin.ts";
import type { BlockDevice } from "../common/block-device.ts";
import { forEachConcurrently } from "../common/concurrency.ts";
import { ArchipelagoError } from "../common/errors.ts";
import { piecesOf } from "../common/geometry.ts";

/** Writes in flight. Those to one object share its syncs. */
const IMPORT_WIDTH = 16;
const EXPORT_EXTENT_BYTES = 1024 * 1024;
const ALLOCATION_RUNS_MAX = 1024;

export async function writeImage(device: BlockDevice, extents: AsyncIterable<DataExtent>): Promise<void> {
  await forEachConcurrently(extents, IMPORT_WIDTH, async ({ offset, data }) => {
    if (!Number.isSafeInteger(offset) || offset < 0 || offset + data.length > device.sizeBytes) {
      throw new ArchipelagoError(
        "invalid",
        `${data.length} bytes at ${offset} lie outside the image of ${device.sizeBytes} bytes`,
      );
    }
    if (data.length > 0) await device.write(offset, data, { durable: false });
  });
  await device.flush();
}

export async function* readImage(device: BlockDevice): AsyncGenerator<DataExtent> {
  for (let start = 0; start < device.sizeBytes;) {
    for (const run of await device.allocation(start, device.sizeBytes - start, ALLOCATION_RUNS_MAX)) {
      for (const piece of run.zero ? [] : piecesOf(start, run.length, EXPORT_EXTENT_BYTES)) {
        const extent = { offset: start + piece.position, data: Buffer.allocUnsafe(piece.length) };
        await device.read(extent.offset, extent.data);
        yield extent;
      }
      start += run.length;
    }
  }
}
