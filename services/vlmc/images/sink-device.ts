import type { Writable } from "node:stream";
import type { DataExtent } from "../../common/contracts/admin.ts";
import type { Allocation, BlockDevice, DeviceDirectory } from "../../common/contracts/block-device.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { send } from "../../common/transport/grpc/streams.ts";

/** Offers, under any name, a blank device that stores nothing: its writes become `DataExtent`s on a stream. */
export function sinkDirectory(sizeBytes: number, extents: Writable, signal: AbortSignal): DeviceDirectory {
  const device: BlockDevice = {
    sizeBytes,
    readOnly: false,
    tryRead: () => false,
    tryWrite: () => false,
    read: () => Promise.reject(new ArchipelagoError("unsupported", "an import cannot be read back")),
    // Copied, since the NBD server reuses its buffers.
    write: (offset, data) => send(extents, { offset, data: Buffer.from(data) } satisfies DataExtent, signal),
    // No byte is written twice, so the range is zero already.
    zero: () => Promise.resolve(),
    flush: () => Promise.resolve(),
    prefetch: () => Promise.resolve(),
    allocation: (_, length): Promise<Allocation[]> => Promise.resolve([{ length, zero: false }]),
    close: () => undefined,
  };
  return {
    names: () => Promise.resolve([""]),
    describe: () => Promise.resolve(device),
    open: () => Promise.resolve(device),
  };
}
