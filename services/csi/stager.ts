import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Admin } from "../common/contracts/admin.ts";
import type { DeviceKeeper, MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import type { Logger } from "../common/platform/log.ts";
import { cloneOf, type FindAdmin, lookUp, removeCloningSnapshot, unlessMissing } from "./entries.ts";
import { erase, format, grow, mountFilesystem } from "./filesystems.ts";
import { mountAt, unmount } from "./mounts.ts";
import { digestOf, nodeOfReserver, readerNameOf, reserverOf } from "./names.ts";
import type { Access } from "./requests.ts";

export interface StagerParts {
  readonly node: string;
  readonly findAdmin: FindAdmin;
  readonly keeper: DeviceKeeper;
  /** This node's vlmcd. */
  readonly nbd: string;
  readonly stateDirectory: string;
  readonly isNodeDead: (node: string) => Promise<boolean>;
  readonly log: Logger;
}

const READER_NOTE = "reader of ";

function keyOf(volumeId: string): string {
  return `csi:${volumeId}`;
}

/** Brings volumes to this node and takes them away. Each step can be repeated, or follow one that was cut short. */
export class Stager {
  readonly #parts: StagerParts;
  readonly #reserver: string;

  constructor(parts: StagerParts) {
    this.#parts = parts;
    this.#reserver = reserverOf(parts.node);
  }

  async deviceOf(volumeId: string): Promise<MappedDevice | undefined> {
    return (await this.#parts.keeper.list()).find(({ key }) => key === keyOf(volumeId));
  }

  growDevice(volumeId: string): Promise<MappedDevice> {
    return this.#parts.keeper.grow(keyOf(volumeId));
  }

  /** Names the reservation under which a volume was found blank, until it has been formatted. */
  #blankMarkOf(volumeId: string): string {
    return join(this.#parts.stateDirectory, `${digestOf(volumeId)}.blank`);
  }

  /** Whether the device holds nothing, or only what an unfinished mkfs wrote. */
  async #isUnformatted(volumeId: string, { exportName }: MappedDevice): Promise<boolean> {
    return (await readFile(this.#blankMarkOf(volumeId), "utf8").catch(() => "")) === exportName;
  }

  #forgetBlank(volumeId: string): Promise<void> {
    return rm(this.#blankMarkOf(volumeId), { force: true });
  }

  async stage(volumeId: string, path: string, access: Access): Promise<void> {
    const present = await this.deviceOf(volumeId);
    const device = present?.state === "failed" ? undefined : present;
    const mounted = device && (await mountAt(path));
    // A writer on a reader's clone would lose its writes with that.
    if (device && (await this.#hasReader(volumeId)) !== access.readOnly)
      throw new ArchipelagoError(
        "exists",
        `${volumeId} is staged here in another access mode; unstage it first`,
      );
    if (mounted) {
      const isSame = access.mount && (access.mount.type ?? mounted.type) === mounted.type;
      if (!isSame || mounted.source !== device.path)
        throw new ArchipelagoError("exists", `${path} has another filesystem mounted; unstage that first`);
      // The call that this repeats may have ended before it came to that.
      if (!mounted.readOnly) await grow(mounted.type, device.path, path);
      return;
    }
    if (!device) {
      await unmount(path);
      await this.#parts.keeper.unmap(keyOf(volumeId));
    }
    try {
      await this.#mount(volumeId, device ?? (await this.#attach(volumeId, access)), path, access);
    } catch (error) {
      // A kubelet does not unstage what it failed to stage, and no other node could have the volume.
      if (!device || access.mount) await this.unstage(volumeId, path).catch(() => undefined);
      throw error;
    }
  }

  async #hasReader(volumeId: string): Promise<boolean> {
    return (
      (await lookUp(await this.#parts.findAdmin(), readerNameOf(volumeId, this.#parts.node))) !== undefined
    );
  }

  async #mount(
    volumeId: string,
    device: MappedDevice,
    path: string,
    { mount, readOnly }: Access,
  ): Promise<void> {
    if (mount && !readOnly && (await this.#isUnformatted(volumeId, device)))
      await format(device.path, mount.type ?? "ext4");
    await this.#forgetBlank(volumeId);
    if (!mount) return;
    await mkdir(path, { recursive: true });
    await mountFilesystem(device.path, path, volumeId, { mount, readOnly });
  }

  async #attach(volumeId: string, { readOnly, mount }: Access): Promise<MappedDevice> {
    const { findAdmin, keeper, nbd, stateDirectory, log } = this.#parts;
    const admin = await findAdmin();
    await this.#removeReader(admin, readerNameOf(volumeId, this.#parts.node));
    const name = readOnly ? await this.#makeReader(admin, volumeId) : volumeId;
    const { exportName, blank } = await admin.reserve(
      name,
      this.#reserver,
      await this.#deadReserverOf(admin, name),
    );
    if (blank) {
      await mkdir(stateDirectory, { recursive: true });
      await writeFile(this.#blankMarkOf(volumeId), exportName);
    }
    // A reader's filesystem may have a journal to replay, and only its own clone is changed by that.
    const device = await keeper.map({ key: keyOf(volumeId), nbd, exportName, readOnly: readOnly && !mount });
    const facts = { volume: volumeId, device: device.path };
    if (device.driver === "kernel") log.info(facts, "attached");
    else log.warn(facts, "attached through FUSE, which is slower; load the kernel's nbd module on this node");
    return device;
  }

  async #deadReserverOf(admin: Admin, name: string): Promise<string | undefined> {
    const { reservedBy } = await admin.info(name);
    const other = reservedBy === this.#reserver ? undefined : nodeOfReserver(reservedBy);
    if (other === undefined || !(await this.#parts.isNodeDead(other))) return undefined;
    this.#parts.log.warn({ volume: name, peer: other }, "taking a volume from a dead node");
    return reservedBy;
  }

  async #makeReader(admin: Admin, volumeId: string): Promise<string> {
    const name = readerNameOf(volumeId, this.#parts.node);
    const source = await admin.info(volumeId);
    await cloneOf(admin, source, name, undefined, { policy: source.policy, note: READER_NOTE + volumeId });
    return name;
  }

  async #removeReader(admin: Admin, name: string): Promise<void> {
    await removeCloningSnapshot(admin, name);
    if (!(await lookUp(admin, name))) return;
    await admin.unreserve(name, this.#reserver);
    await admin.remove(name);
  }

  async unstage(volumeId: string, path: string): Promise<void> {
    await unmount(path);
    const device = await this.deviceOf(volumeId);
    // So that the next node finds it blank, too.
    if (device?.state === "ok" && !device.readOnly && (await this.#isUnformatted(volumeId, device)))
      await erase(device.path);
    await this.#forgetBlank(volumeId);
    await this.#parts.keeper.unmap(keyOf(volumeId));
    await this.release(volumeId);
  }

  /** For a volume that has no device here. */
  async release(volumeId: string): Promise<void> {
    const admin = await this.#parts.findAdmin();
    await admin.unreserve(volumeId, this.#reserver).catch(unlessMissing);
    await this.#removeReader(admin, readerNameOf(volumeId, this.#parts.node));
  }

  /** The ids of the volumes that this node has reserved, itself or as a reader. */
  async reservedVolumes(): Promise<string[]> {
    return (await (await this.#parts.findAdmin()).list())
      .filter(({ reservedBy }) => reservedBy === this.#reserver)
      .map(({ name, note }) => (note.startsWith(READER_NOTE) ? note.slice(READER_NOTE.length) : name));
  }
}
