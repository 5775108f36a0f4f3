import { parseAddress } from "../common/contracts/address.ts";
import type { DeviceRequest, MappedDevice } from "../common/contracts/devices.ts";
import { ArchipelagoError, hasCode, toArchipelagoError } from "../common/contracts/errors.ts";
import { delay } from "../common/platform/concurrency.ts";
import type { Logger } from "../common/platform/log.ts";
import { type Attachment, WAITING_SECONDS_MAX } from "./driver.ts";
import { sizeOf } from "./host/block-devices.ts";
import { type Session, checkExportExists, endSession, openSession } from "./nbd/handshake.ts";

const RETRY_MS_MIN = 50;
const RETRY_MS_MAX = 500;

/** Keeps one device connected to its export, and decides when that has failed for good. */
export class Link {
  readonly #request: DeviceRequest;
  readonly #log: Logger;
  readonly #onFailed: (problem: string) => void;
  #attachment: Attachment | undefined;
  #state: MappedDevice["state"] = "ok";
  #problem = "";
  /** A connection can break while it is being handed in. */
  #breakCount = 0;
  #isChecking = false;

  constructor(request: DeviceRequest, log: Logger, onFailed: (problem: string) => void) {
    this.#request = request;
    this.#log = log;
    this.#onFailed = onFailed;
  }

  get state(): MappedDevice["state"] {
    return this.#state;
  }

  get problem(): string {
    return this.#problem;
  }

  /** Fails the device if its export is gone. */
  async connect(): Promise<Session> {
    try {
      return await openSession(parseAddress(this.#request.nbd), this.#request.exportName);
    } catch (error) {
      if (this.#attachment && hasCode(error, "not-found")) await this.fail(toArchipelagoError(error).message);
      throw error;
    }
  }

  /** A revoked export's connection stays open and answers with errors, which only the kernel may see. */
  async check(): Promise<void> {
    if (this.#state !== "ok" || this.#isChecking) return;
    this.#isChecking = true;
    try {
      await checkExportExists(parseAddress(this.#request.nbd), this.#request.exportName);
    } catch (error) {
      if (hasCode(error, "not-found")) await this.fail(toArchipelagoError(error).message);
    } finally {
      this.#isChecking = false;
    }
  }

  follow(attachment: Attachment): void {
    this.#attachment = attachment;
    if (this.#state === "waiting") void this.#restore(attachment);
  }

  noteBroken(): void {
    this.#breakCount++;
    if (this.#state !== "ok") return;
    [this.#state, this.#problem] = ["waiting", "reconnecting to the NBD server"];
    if (this.#attachment) void this.#restore(this.#attachment);
  }

  async fail(problem: string): Promise<void> {
    if (this.#hasFailed()) return;
    [this.#state, this.#problem] = ["failed", problem];
    this.#log.error({ problem }, "a device has failed for good");
    this.#onFailed(problem);
    await this.#attachment
      ?.abandon()
      .catch((error: unknown) => this.#log.error({ err: error }, "cannot disconnect a failed device"));
  }

  /** Stops reconnecting, and leaves the device as it is. */
  close(): void {
    if (!this.#hasFailed()) [this.#state, this.#problem] = ["failed", "it is no longer kept"];
  }

  #hasFailed(): boolean {
    return this.#state === "failed";
  }

  async #restore(attachment: Attachment): Promise<void> {
    this.#log.info("reconnecting a device");
    const deadline = performance.now() + WAITING_SECONDS_MAX * 1000;
    for (let retryMs = RETRY_MS_MIN; !this.#hasFailed(); retryMs = Math.min(2 * retryMs, RETRY_MS_MAX)) {
      try {
        const breakCount = this.#breakCount;
        await this.#reconnect(attachment);
        if (this.#hasFailed()) return;
        if (breakCount === this.#breakCount) {
          [this.#state, this.#problem] = ["ok", ""];
          return this.#log.info("reconnected a device");
        }
      } catch (error) {
        if (this.#hasFailed()) return;
        const { message } = toArchipelagoError(error);
        if (message !== this.#problem) this.#log.warn({ problem: message }, "a device is waiting");
        this.#problem = message;
      }
      if (performance.now() > deadline) await this.fail(`after ${WAITING_SECONDS_MAX} s, ${this.#problem}`);
      else await delay(retryMs);
    }
  }

  async #reconnect(attachment: Attachment): Promise<void> {
    const session = await this.connect();
    if (session.sizeBytes < sizeOf(attachment.name)) await this.fail("its export has shrunk");
    if (!this.#hasFailed()) return attachment.resume(session);
    endSession(session);
    throw new ArchipelagoError("io", this.#problem);
  }
}
