import { closeSync, constants, existsSync, mkdirSync, openSync, readdirSync, rmdirSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Logger } from "../../common/platform/log.ts";
import { throttledWarnings } from "../../common/platform/throttled-log.ts";
import type { Attachment, Driver, Plan } from "../driver.ts";
import { withoutStartingHelpers } from "../host/helpers.ts";
import { detachMount, mount, tryMarkAsIoFlusher } from "../host/syscalls.ts";
import type { Session } from "../nbd/handshake.ts";
import { FileServer } from "./file-server.ts";
import { LOOP_CONTROL, type Loop, attachLoop, refreshCapacity } from "./loop.ts";
import { PatientDisk } from "./patient-disk.ts";

const FUSE_DEVICE = "/dev/fuse";

/** `id` names the file, and so shows as the loop device's backing file. */
function loopOver(directory: string, { id, readOnly }: Plan): Promise<Loop> {
  return attachLoop(
    (use) =>
      withoutStartingHelpers(async () => {
        const file = await open(join(directory, id), constants.O_RDWR | constants.O_DIRECT);
        return use(file.fd).finally(() => file.close());
      }),
    readOnly,
  );
}

function attachmentOf(name: string, disk: PatientDisk, server: FileServer): Attachment {
  return {
    name,
    resume: (session) => Promise.resolve(disk.resume(session)),
    abandon: () => Promise.resolve(disk.close()),
    grow(sizeBytes) {
      server.grow(sizeBytes);
      return refreshCapacity(name);
    },
    // It always does.
    endOnLastClose: () => Promise.resolve(),
    dispose() {
      server.close();
      disk.close();
    },
  };
}

/** Loop devices over files that this process serves, for a kernel without the NBD driver. */
export class FuseDriver implements Driver {
  readonly kind = "fuse";
  readonly #mounts: string;
  readonly #log: Logger;

  private constructor(mounts: string, log: Logger) {
    this.#mounts = mounts;
    this.#log = log;
  }

  static async open(directory: string, log: Logger): Promise<FuseDriver> {
    const missing = [FUSE_DEVICE, LOOP_CONTROL].find((path) => !existsSync(path));
    if (missing !== undefined)
      throw new ArchipelagoError(
        "unsupported",
        `there is no ${missing}; load the module nbd, or fuse and loop`,
      );
    // A dying process gives up its mount namespace before its files. If it is the last one there, it would
    // unmount a filesystem on its own device, and wait for ever for its own answers. An open namespace
    // outlasts the files.
    openSync("/proc/self/ns/mnt", "r");
    if (!tryMarkAsIoFlusher()) log.info("without CAP_SYS_RESOURCE, devices may stall when memory runs short");

    const mounts = join(directory, "mounts");
    mkdirSync(mounts, { recursive: true });
    for (const leftover of readdirSync(mounts)) await removeMount(join(mounts, leftover));
    return new FuseDriver(mounts, log);
  }

  async attach(plan: Plan, session: Session, hold: (attachment: Attachment) => Promise<void>): Promise<void> {
    const disk = new PatientDisk(session, plan.onBroken);
    const directory = join(this.#mounts, plan.id);
    let server: FileServer | undefined;
    try {
      server = new FileServer(
        await mountFuse(directory),
        disk,
        session.sizeBytes,
        throttledWarnings(this.#log),
      );
      const { name, handle } = await loopOver(directory, plan);
      await hold(attachmentOf(name, disk, server)).finally(() => handle.close());
    } catch (error) {
      server?.close();
      disk.close();
      throw error;
    } finally {
      // From here on only the loop device has the file, so that no mount is ever left behind.
      await removeMount(directory);
    }
  }
}

async function mountFuse(directory: string): Promise<number> {
  mkdirSync(directory);
  const fd = openSync(FUSE_DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
  try {
    await mount("fuse", directory, `fd=${fd},rootmode=40000,user_id=0,group_id=0`);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

async function removeMount(directory: string): Promise<void> {
  // It may never have been mounted.
  await detachMount(directory).catch(() => undefined);
  rmdirSync(directory);
}
