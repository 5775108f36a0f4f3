import type { DataExtent } from "../../common/contracts/admin.ts";
import type { BlockDevice } from "../../common/contracts/block-device.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { piecesOf } from "../../common/contracts/geometry.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";

/** Writes in flight. Those to one object share its syncs. */
const IMPORT_WIDTH = 16;
const EXPORT_WIDTH = 4;
const EXPORT_EXTENT_BYTES = 1024 * 1024;
const ALLOCATION_RUNS_MAX = 1024;

export function checkInside(offset: number, length: number, sizeBytes: number): void {
  if (Number.isSafeInteger(offset) && offset >= 0 && offset + length <= sizeBytes) return;
  throw new ArchipelagoError(
    "invalid",
    `${length} bytes at ${offset} lie outside the image of ${sizeBytes} bytes`,
  );
}

export function checkAscending(offset: number, formerEnd: number): void {
  if (offset >= formerEnd) return;
  throw new ArchipelagoError(
    "invalid",
    `the extent at ${offset} comes after one that ends at ${formerEnd}; send them in order`,
  );
}

export async function writeImage(device: BlockDevice, extents: AsyncIterable<DataExtent>): Promise<void> {
  await forEachConcurrently(extents, IMPORT_WIDTH, async ({ offset, data }) => {
    checkInside(offset, data.length, device.sizeBytes);
    if (data.length > 0) await device.write(offset, data, { durable: false });
  });
  await device.flush();
}

async function* startReads(device: BlockDevice): AsyncGenerator<{ extent: DataExtent; read: Promise<void> }> {
  for (let start = 0; start < device.sizeBytes;) {
    for (const run of await device.allocation(start, device.sizeBytes - start, ALLOCATION_RUNS_MAX)) {
      for (const piece of run.zero ? [] : piecesOf(start, run.length, EXPORT_EXTENT_BYTES)) {
        const extent = { offset: start + piece.position, data: Buffer.allocUnsafe(piece.length) };
        const read = device.read(extent.offset, extent.data);
        // Its failure is reported when its turn comes.
        read.catch(() => undefined);
        yield { extent, read };
      }
      start += run.length;
    }
  }
}

export async function* readImage(device: BlockDevice): AsyncGenerator<DataExtent> {
  const ahead: { extent: DataExtent; read: Promise<void> }[] = [];
  const next = async (): Promise<DataExtent> => {
    const { extent, read } = ahead.shift()!;
    await read;
    return extent;
  };
  try {
    for await (const started of startReads(device))
      if (ahead.push(started) > EXPORT_WIDTH) yield await next();
    while (ahead.length > 0) yield await next();
  } finally {
    await Promise.allSettled(ahead.map(({ read }) => read));
  }
}
