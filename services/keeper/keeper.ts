import { formatAddress, parseAddress } from "../common/contracts/address.ts";
import type { DeviceKeeper, DeviceRequest, MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import type { Logger } from "../common/platform/log.ts";
import { Device } from "./device.ts";
import type { Drivers } from "./drivers.ts";
import type { Records } from "./records.ts";

const KEY_BYTES_MAX = 256;
const EXPORT_NAME_BYTES_MAX = 4096;
/** Well within the time that a supervisor allows for stopping. */
const LAST_FLUSH_MS_MAX = 20_000;
/** How soon a revoked device is known to have failed, and lets go of its connection. */
const CHECK_INTERVAL_MS = 5000;

function checked({ key, nbd, exportName, readOnly }: DeviceRequest): DeviceRequest {
  if (key === "" || Buffer.byteLength(key) > KEY_BYTES_MAX)
    throw new ArchipelagoError("invalid", `a device's key has 1 to ${KEY_BYTES_MAX} bytes`);
  if (Buffer.byteLength(exportName) > EXPORT_NAME_BYTES_MAX)
    throw new ArchipelagoError("invalid", `an export name has at most ${EXPORT_NAME_BYTES_MAX} bytes`);
  return { key, nbd: formatAddress(parseAddress(nbd)), exportName, readOnly };
}

/** All the block devices of one host. */
export class Keeper implements DeviceKeeper {
  readonly #drivers: Drivers;
  readonly #records: Records;
  readonly #log: Logger;
  readonly #devices = new Map<string, Device>();
  /** The end of the last change that was asked for each key. */
  readonly #changes = new Map<string, Promise<unknown>>();
  #lastUsedMs = performance.now();
  #closing: Promise<unknown> | undefined;

  /** Adopts the devices in `records`. */
  constructor(drivers: Drivers, records: Records, log: Logger) {
    this.#drivers = drivers;
    this.#records = records;
    this.#log = log;
    for (const record of records.load())
      this.#devices.set(record.request.key, Device.adopt(record, drivers[record.driver], records, log));
    setInterval(() => this.#devices.forEach((device) => device.check()), CHECK_INTERVAL_MS).unref();
  }

  /** For how long it has had neither a device nor a call. */
  get idleMs(): number {
    return this.#devices.size + this.#changes.size > 0 ? 0 : performance.now() - this.#lastUsedMs;
  }

  map(asked: DeviceRequest): Promise<MappedDevice> {
    return this.#change(asked.key, async () => {
      const request = checked(asked);
      const present = this.#devices.get(request.key)?.describe();
      if (!present) return this.#create(request);
      if ((["nbd", "exportName", "readOnly"] as const).every((field) => present[field] === request[field]))
        return present;
      throw new ArchipelagoError("exists", `${request.key} is mapped in another way; unmap it first`);
    });
  }

  grow(key: string): Promise<MappedDevice> {
    return this.#change(key, async () => {
      const device = this.#devices.get(key);
      if (!device) throw new ArchipelagoError("not-found", `${key} has no device on this host; map it first`);
      await device.grow();
      return device.describe();
    });
  }

  unmap(key: string): Promise<void> {
    return this.#change(key, async () => {
      const isFlushed = await this.#devices.get(key)?.remove();
      if (this.#devices.delete(key)) this.#log.info({ key }, "unmapped a device");
      if (isFlushed === false)
        throw new ArchipelagoError(
          "lost",
          "the device is unmapped, but could not be flushed, as after a power cut; check what it holds",
        );
    });
  }

  list(): Promise<MappedDevice[]> {
    this.#lastUsedMs = performance.now();
    return Promise.resolve([...this.#devices.values()].map((device) => device.describe()));
  }

  /** Refuses further changes at once. The devices stay on record, for the next keeper. */
  async close(): Promise<void> {
    this.#closing ??= Promise.all(
      [...this.#devices.values()].map((device) => device.close(LAST_FLUSH_MS_MAX)),
    );
    await this.#closing;
  }

  async #create(request: DeviceRequest): Promise<MappedDevice> {
    const device = await Device.create(request, this.#drivers.chosen, this.#records, this.#log);
    this.#devices.set(request.key, device);
    const mapped = device.describe();
    this.#log.info({ key: mapped.key, path: mapped.path, driver: mapped.driver }, "mapped a device");
    return mapped;
  }

  /** Calls for one key take turns, so that a repeated call finds what the first one did. */
  #change<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#changes.get(key) ?? Promise.resolve()).then(() => {
      if (!this.#closing) return work();
      throw new ArchipelagoError("unavailable", "the server is shutting down; try again once it is back");
    });
    const ended: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => {
        this.#lastUsedMs = performance.now();
        if (this.#changes.get(key) === ended) this.#changes.delete(key);
      });
    this.#changes.set(key, ended);
    return result;
  }
}
