import { randomUUID } from "node:crypto";
import type { DeviceRequest, MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { ExportFlag } from "../common/contracts/nbd.ts";
import { delay } from "../common/platform/concurrency.ts";
import type { Logger } from "../common/platform/log.ts";
import type { Attachment, Driver, Plan } from "./driver.ts";
import {
  SECTOR_BYTES,
  carriesId,
  findDevice,
  flushDevice,
  holdOpen,
  isClaimed,
  pathOf,
  sizeOf,
} from "./host/block-devices.ts";
import { Link } from "./link.ts";
import { type Session, endSession } from "./nbd/handshake.ts";
import type { DeviceRecord, Records } from "./records.ts";

/** How long unmapping holds unwritten data for a server that is away: enough for a restart. */
const LAST_WRITES_MS_MAX = 10_000;
/** udev opens a device for a moment after each change. */
const OTHER_USERS_MS_MAX = 1000;
const POLL_MS = 20;

function checkExport({ flags, sizeBytes }: Session, { readOnly }: DeviceRequest): void {
  if (flags & ExportFlag.readOnly && !readOnly)
    throw new ArchipelagoError("read-only", "the export is read-only; map it as such");
  if (sizeBytes < SECTOR_BYTES)
    throw new ArchipelagoError("invalid", `a block device needs ${SECTOR_BYTES} bytes; grow the volume`);
}

/** The life of one device, whichever its driver. The caller makes one change at a time. */
export class Device {
  readonly #record: DeviceRecord;
  readonly #records: Records;
  readonly #log: Logger;
  readonly #link: Link;
  #name: string | undefined;
  #attachment: Attachment | undefined;
  #holder: Promise<(() => Promise<void>) | undefined> | undefined;
  #isLeaving = false;
  #isFlushed = true;

  private constructor(record: DeviceRecord, records: Records, log: Logger) {
    this.#record = record;
    this.#records = records;
    this.#log = log.child({ key: record.request.key });
    this.#link = new Link(record.request, this.#log, (failure) => {
      try {
        records.save({ ...record, failure });
      } catch (error) {
        this.#log.error({ err: error }, "cannot record that a device has failed");
      }
    });
  }

  static async create(
    request: DeviceRequest,
    driver: Driver,
    records: Records,
    log: Logger,
  ): Promise<Device> {
    const record = { id: randomUUID(), request, driver: driver.kind };
    const device = new Device(record, records, log);
    const session = await device.#link.connect();
    try {
      checkExport(session, request);
      // First, so that a crash leaves no device that the next keeper does not know.
      records.save(record);
      await driver.attach(device.#plan, session, async (attachment) => {
        device.#follow(attachment);
        await (device.#holder = holdOpen(attachment.name));
      });
      return device;
    } catch (error) {
      endSession(session);
      device.#link.close();
      await device.#attachment?.abandon();
      device.#forget();
      throw error;
    }
  }

  /** Takes over what an earlier keeper left. `driver` is missing if the record's is not to be had. */
  static adopt(record: DeviceRecord, driver: Driver | undefined, records: Records, log: Logger): Device {
    const device = new Device(record, records, log);
    const name = (device.#name = findDevice(record.id));
    const attachment = name === undefined ? undefined : driver?.adopt?.(device.#plan, name);
    if (attachment) device.#follow(attachment);
    if (record.failure !== undefined || !attachment)
      void device.#link.fail(record.failure ?? "the keeper that served it has ended");
    // Nobody was listening if it broke meanwhile.
    else device.#link.noteBroken();
    device.#holdAgain();
    return device;
  }

  describe(): MappedDevice {
    const name = this.#presentName();
    if (name === undefined && !this.#isLeaving) void this.#link.fail("the kernel no longer has it");
    return {
      ...this.#record.request,
      path: name === undefined ? "" : pathOf(name),
      driver: this.#record.driver,
      sizeBytes: name === undefined ? 0 : sizeOf(name),
      state: this.#link.state,
      problem: this.#link.problem,
    };
  }

  /** Finds out, in the background, whether its export is still there. */
  check(): void {
    void this.#link.check();
  }

  async grow(): Promise<void> {
    const { state, problem, sizeBytes } = this.describe();
    if (state === "failed") throw new ArchipelagoError("io", `the device has failed: ${problem}; unmap it`);
    // A new connection also makes the server accept the new size on the older ones.
    const probe = await this.#link.connect();
    endSession(probe);
    if (probe.sizeBytes - sizeBytes >= SECTOR_BYTES) await this.#attachment?.grow(probe.sizeBytes);
  }

  /** False if its last writes may not have reached the store. It is gone all the same. */
  async remove(): Promise<boolean> {
    this.#isLeaving = true;
    this.#isFlushed = true;
    try {
      await this.#unlessStalled(this.#release());
    } finally {
      this.#isLeaving = false;
    }
    this.#forget();
    return this.#isFlushed;
  }

  /** A kernel device carries on without a keeper. A FUSE device cannot, so it is flushed for `patienceMs`. */
  async close(patienceMs: number): Promise<void> {
    if (this.#record.driver === "fuse") await Promise.race([this.#flush(), delay(patienceMs)]);
    this.#link.close();
    this.#attachment?.dispose();
  }

  get #plan(): Plan {
    const { id, request } = this.#record;
    return { id, readOnly: request.readOnly, onBroken: () => this.#link.noteBroken() };
  }

  #presentName(): string | undefined {
    return this.#name !== undefined && carriesId(this.#name, this.#record.id) ? this.#name : undefined;
  }

  #follow(attachment: Attachment): void {
    this.#name = attachment.name;
    this.#attachment = attachment;
    this.#link.follow(attachment);
  }

  /** Opening can wait for I/O, and so for the server. */
  #holdAgain(): void {
    const name = this.#presentName();
    if (name === undefined) return;
    this.#holder = holdOpen(name).then(
      async (letGo) => (this.#presentName() === undefined ? void (await letGo()) : letGo),
      (error: unknown) => void this.#log.warn({ err: error }, "cannot hold a device open"),
    );
  }

  async #flush(): Promise<void> {
    const name = this.#presentName();
    if (name === undefined || this.#link.state === "failed" || this.#record.request.readOnly) return;
    // A volume whose flushes fail must still be unmapped.
    await flushDevice(name).catch((error: unknown) => {
      this.#isFlushed = false;
      this.#log.error({ err: error }, "cannot flush a device");
    });
  }

  /** The kernel tells nobody how many have a device open, but it can end a device with its last close. */
  async #release(): Promise<void> {
    const letGo = await this.#holder;
    const name = this.#presentName();
    if (name === undefined) return letGo?.();
    const inUse = (how: string, remedy: string): Error =>
      new ArchipelagoError("busy", `${pathOf(name)} is ${how}; ${remedy} first`);
    if (await isClaimed(name)) throw inUse("mounted or otherwise in use", "unmount it");
    await this.#flush();
    await this.#attachment?.endOnLastClose(true);
    await letGo?.();
    for (let waitedMs = 0; waitedMs < OTHER_USERS_MS_MAX; waitedMs += POLL_MS) {
      if (this.#presentName() === undefined) return;
      await delay(POLL_MS);
    }
    this.#holdAgain();
    await this.#holder;
    if (this.#presentName() === undefined) return;
    await this.#attachment?.endOnLastClose(false);
    throw inUse("open", "end the programs that use it");
  }

  /** Ends `work`'s wait for a server that stays away, by failing the device. */
  async #unlessStalled(work: Promise<void>): Promise<void> {
    const watch = setInterval(() => {
      if (this.#link.state === "waiting") void this.#link.fail("it was unmapped while its server was away");
    }, LAST_WRITES_MS_MAX);
    await work.finally(() => clearInterval(watch));
  }

  #forget(): void {
    this.#link.close();
    this.#attachment?.dispose();
    this.#records.remove(this.#record);
  }
}
