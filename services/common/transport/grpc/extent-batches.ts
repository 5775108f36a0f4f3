import type { DataExtent } from "../../contracts/admin.ts";
import { bufferOf } from "../../contracts/bytes.ts";
import { piecesOf } from "../../contracts/geometry.ts";
import type { Change } from "../../contracts/object-store.ts";
import type { BackupChanges, ExtentBatch } from "../generated/archipelago/v1/admin.ts";
import { batchesOf } from "./streams.ts";

const BATCH_BYTES = 1024 * 1024;
/** More than protobuf adds to an extent. */
const FRAMING_BYTES = 32;

async function* cut(extents: AsyncIterable<DataExtent>): AsyncGenerator<DataExtent> {
  for await (const { offset, data } of extents) {
    for (const { position, length } of piecesOf(offset, data.length, BATCH_BYTES)) {
      yield { offset: offset + position, data: data.subarray(position, position + length) };
    }
  }
}

/** Packs extents of any size into messages of less than twice `BATCH_BYTES`. */
export async function* extentBatches(extents: AsyncIterable<DataExtent>): AsyncGenerator<ExtentBatch> {
  for await (const batch of batchesOf(cut(extents), BATCH_BYTES, ({ data }) => data.length + FRAMING_BYTES)) {
    yield { extents: batch };
  }
}

export function extentsOf({ extents }: ExtentBatch): DataExtent[] {
  return extents.map(({ offset, data }) => ({ offset, data: bufferOf(data) }));
}

/** The same for a backup's changes, which are no longer than `BATCH_BYTES`. */
export async function* changeBatches(changes: AsyncIterable<Change>): AsyncGenerator<BackupChanges> {
  const weigh = (change: Change): number => ("data" in change ? change.data.length : 0) + FRAMING_BYTES;
  for await (const batch of batchesOf(changes, BATCH_BYTES, weigh)) {
    yield {
      changes: batch.map((change) =>
        "data" in change
          ? { ...change, zeroBytes: 0 }
          : { ...change, data: Buffer.alloc(0), zeroBytes: change.length },
      ),
    };
  }
}

export function changesOf({ changes }: BackupChanges): Change[] {
  return changes.map(({ offset, data, zeroBytes }) =>
    data.length > 0 ? { offset, data: bufferOf(data) } : { offset, length: zeroBytes },
  );
}
