import type { Policy } from "../../common/contracts/policy.ts";

/** How much unused allowance is kept for a burst. */
const BURST_MS = 100;

/** A volume's caps on IOPS and bandwidth, shared by its clients. */
export class RateLimit {
  isLimited = false;
  #msPerRequest = 0;
  #msPerByte = 0;
  /** When all that has been admitted will have been paid for. */
  #paidUpMs = 0;

  configure({ iopsLimit, bytesPerSecondLimit }: Policy): void {
    const msPerRequest = 1000 / (iopsLimit ?? Infinity);
    const msPerByte = 1000 / (bytesPerSecondLimit ?? Infinity);
    if (msPerRequest !== this.#msPerRequest || msPerByte !== this.#msPerByte) this.#paidUpMs = 0;
    this.#msPerRequest = msPerRequest;
    this.#msPerByte = msPerByte;
    this.isLimited = msPerRequest > 0 || msPerByte > 0;
  }

  /** Books a request, and returns how long it must wait. */
  paceMs(lengthBytes: number): number {
    if (!this.isLimited) return 0;
    const nowMs = performance.now();
    const startMs = Math.max(this.#paidUpMs, nowMs - BURST_MS);
    this.#paidUpMs = startMs + Math.max(this.#msPerRequest, lengthBytes * this.#msPerByte);
    return Math.max(0, Math.floor(startMs - nowMs));
  }
}
