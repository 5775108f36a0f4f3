import { Command, CommandFlag, Errno } from "../../common/contracts/nbd.ts";
import { EXTENTS_MAX, SLICE_BYTES } from "./limits.ts";
import { EXTENT_BYTES, HEADER_ROOM_BYTES } from "./replies.ts";
import type { Request } from "./request.ts";

/**
 * A request that could not be answered on the spot. It runs as one or more slices, each with a loan
 * that has `HEADER_ROOM_BYTES` for a reply and then the slice's data.
 */
export class Job implements Request {
  readonly flags: number;
  readonly command: number;
  readonly cookieHigh: number;
  readonly cookieLow: number;
  readonly offset: number;
  readonly length: number;

  /** The refusal, or the first failure. Slices that start after it do not reach the device. */
  errno: number;
  /** The data that it reads or writes; 0 if refused. */
  readonly dataBytes: number;
  startedBytes = 0;
  finishedBytes = 0;
  /** The device has already declined to do it without waiting. */
  readonly missed: boolean;
  /** A read of many slices whose data goes out in one run, with no other reply in between. */
  readonly streamed: boolean;
  streamBegun = false;

  constructor(request: Request, errno: number, missed: boolean, structured: boolean) {
    this.flags = request.flags;
    this.command = request.command;
    this.cookieHigh = request.cookieHigh;
    this.cookieLow = request.cookieLow;
    this.offset = request.offset;
    this.length = request.length;
    this.errno = errno;
    this.missed = missed;
    const movesData = this.command === Command.read || this.command === Command.write;
    this.dataBytes = movesData && errno === Errno.ok ? this.length : 0;
    const mayFragment = structured && (this.flags & CommandFlag.dontFragment) === 0;
    this.streamed = this.command === Command.read && this.dataBytes > SLICE_BYTES && !mayFragment;
  }

  get countsAgainstCaps(): boolean {
    return this.dataBytes > 0 || this.command === Command.trim || this.command === Command.writeZeroes;
  }

  /** Cuts are aligned on the device, so a write that is cut short tears no block. */
  get nextSliceBytes(): number {
    if (this.dataBytes <= SLICE_BYTES) return this.dataBytes;
    const toBoundary = SLICE_BYTES - ((this.offset + this.startedBytes) % SLICE_BYTES);
    return Math.min(toBoundary, this.dataBytes - this.startedBytes);
  }

  get nextLoanBytes(): number {
    if (this.command === Command.blockStatus) return HEADER_ROOM_BYTES + EXTENTS_MAX * EXTENT_BYTES;
    return HEADER_ROOM_BYTES + this.nextSliceBytes;
  }
}
