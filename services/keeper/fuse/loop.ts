import { type FileHandle, open } from "node:fs/promises";
import { ArchipelagoError, errnoOf } from "../../common/contracts/errors.ts";
import { delay } from "../../common/platform/concurrency.ts";
import { SECTOR_BYTES, ensureNode, pathOf } from "../host/block-devices.ts";
import { ioctl } from "../host/syscalls.ts";

export const LOOP_CONTROL = "/dev/loop-control";

const LOOP_SET_CAPACITY = 0x4c07;
const LOOP_CONFIGURE = 0x4c0a;
const LOOP_CTL_GET_FREE = 0x4c82;
/** Only with direct I/O does a loop device keep several requests in flight. */
const Flag = { readOnly: 1, autoclear: 4, directIo: 16 } as const;
const ATTEMPTS_MAX = 100;
const RETRY_MS = 10;

export interface Loop {
  readonly name: string;
  /** The device goes with its last close. */
  readonly handle: FileHandle;
}

async function ioctlOn(path: string, request: number): Promise<number> {
  const handle = await open(path, "r");
  return ioctl(handle.fd, request).finally(() => handle.close());
}

/** `struct loop_config`. */
function configuration(fileFd: number, readOnly: boolean): Buffer {
  const fields = Buffer.alloc(304);
  fields.writeUInt32LE(fileFd, 0);
  fields.writeUInt32LE(SECTOR_BYTES, 4);
  fields.writeUInt32LE(Flag.autoclear | Flag.directIo | (readOnly ? Flag.readOnly : 0), 60);
  return fields;
}

/** `withFile` lends the backing file's descriptor. Anyone may take a free device first, so this tries again. */
export async function attachLoop(
  withFile: (use: (fd: number) => Promise<unknown>) => Promise<unknown>,
  readOnly: boolean,
): Promise<Loop> {
  for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
    const name = `loop${await ioctlOn(LOOP_CONTROL, LOOP_CTL_GET_FREE)}`;
    await ensureNode(name);
    let handle: FileHandle | undefined;
    try {
      const { fd } = (handle = await open(pathOf(name), "r+"));
      await withFile((fileFd) => ioctl(fd, LOOP_CONFIGURE, configuration(fileFd, readOnly)));
      return { name, handle };
    } catch (error) {
      await handle?.close();
      if (!["EBUSY", "ENXIO", "EROFS"].includes(errnoOf(error) ?? "")) throw error;
    }
    await delay(RETRY_MS);
  }
  throw new ArchipelagoError("busy", "others took every free loop device first; try again");
}

/** Gives the device the size that its file has now. */
export async function refreshCapacity(name: string): Promise<void> {
  await ioctlOn(pathOf(name), LOOP_SET_CAPACITY);
}
