import type { DataExtent } from "../../common/contracts/admin.ts";
import { piecesOf } from "../../common/contracts/geometry.ts";

/** The smallest hole that filesystems keep. */
const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(1024 * 1024);

/** Leaves out every aligned block that is all zeros. */
export async function* nonZeroExtents(extents: AsyncIterable<DataExtent>): AsyncGenerator<DataExtent> {
  for await (const { offset, data } of extents) {
    let start = 0;
    for (const { position, length } of piecesOf(offset, data.length, BLOCK_BYTES)) {
      if (data.compare(ZEROS, 0, length, position, position + length) !== 0) continue;
      // A short run is copied, lest it keep a mostly empty buffer alive while it waits in a batch.
      if (position > start)
        yield { offset: offset + start, data: Buffer.from(data.subarray(start, position)) };
      start = position + length;
    }
    if (start === 0) yield { offset, data };
    else if (start < data.length) yield { offset: offset + start, data: Buffer.from(data.subarray(start)) };
  }
}

function* zeros(start: number, end: number): Generator<Buffer> {
  for (const { length } of piecesOf(start, end - start, ZEROS.length)) yield ZEROS.subarray(0, length);
}

/** Every byte of an image in order, with the gaps between its extents filled in. */
export async function* allBytes(
  extents: AsyncIterable<DataExtent>,
  sizeBytes: number,
): AsyncGenerator<Buffer> {
  let position = 0;
  for await (const { offset, data } of extents) {
    yield* zeros(position, offset);
    yield data;
    position = offset + data.length;
  }
  yield* zeros(position, sizeBytes);
}
