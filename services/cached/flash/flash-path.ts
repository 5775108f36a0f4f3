import * as fs from "node:fs";
import { dirname } from "node:path";
import { ArchipelagoError, errnoOf, hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import {
  decodeFrame,
  encodeFrame,
  type Format,
  FRAME_OVERHEAD_BYTES,
  peekFrame,
} from "../../common/contracts/frame.ts";
import { dropCachedPages, tryAllocate, tryLockFile } from "../../common/platform/libc.ts";
import { dataRanges, sizeOf } from "../../common/platform/seek.ts";
import { PAGE_BYTES, roundDown } from "./device.ts";
import type { FlashRange } from "./direct-device.ts";

const { O_RDWR, O_CREAT, O_EXCL } = fs.constants;
/** Its version is that of all that follows it. */
const LABEL: Format = { magic: "ARCHFLSH", version: 1, title: "flash label" };
/** The label and then zeros. Whatever takes a device over and spares its first bytes writes somewhere in these. */
const HEAD_BYTES = 64 * 1024;
const DEVICE_FAILURES = ["EIO", "ENXIO", "ENODEV", "ENOMEDIUM"];
const MIB = 1024 * 1024;
const PART_BYTES = { min: MIB / 2, max: 2 ** 41 };
/** Partition tables and the labels of filesystems and RAID sets lie this near a device's ends. */
const EDGE_BYTES = 16 * MIB;
const SAMPLE_COUNT = 256;

/** A path that this process alone uses, until `release`. */
export interface ClaimedFlash {
  readonly path: string;
  readonly sizeBytes: number;
  /** Why the device is of no use, if it has failed. */
  readonly failure?: string | undefined;
  release(): void;
}

function refusal(path: string, problem: string): ArchipelagoError {
  return new ArchipelagoError("invalid", `--flash ${path} ${problem}`);
}

function hasLabel(fd: number, path: string): boolean {
  const head = Buffer.alloc(HEAD_BYTES);
  fs.readSync(fd, head, 0, head.length, 0);
  try {
    decodeFrame(LABEL, head, path);
  } catch (error) {
    // With its magic number, a damaged label is still ours.
    if (!hasCode(error, "corrupt")) throw error;
  }
  return (
    peekFrame(head).magic === LABEL.magic && head.subarray(FRAME_OVERHEAD_BYTES).every((byte) => byte === 0)
  );
}

/** All of a file's data. A device is too large for that, so its ends and some samples stand for it. */
function rangesToCheck(
  fd: number,
  sizeBytes: number,
  isDevice: boolean,
): Iterable<{ start: number; end: number }> {
  if (!isDevice) return dataRanges(fd, sizeBytes);
  const samples = Array.from({ length: SAMPLE_COUNT }, (_, n) =>
    roundDown((sizeBytes / SAMPLE_COUNT) * n, PAGE_BYTES),
  );
  return [
    { start: 0, end: EDGE_BYTES },
    { start: Math.max(0, sizeBytes - EDGE_BYTES), end: sizeBytes },
    ...samples.map((start) => ({ start, end: start + MIB })),
  ];
}

function isBlank(fd: number, sizeBytes: number, isDevice: boolean): boolean {
  const [piece, zeros] = [Buffer.alloc(MIB), Buffer.alloc(MIB)];
  for (const { start, end } of rangesToCheck(fd, sizeBytes, isDevice)) {
    for (let position = start; position < end; position += MIB) {
      fs.readSync(fd, piece, 0, MIB, position);
      if (!piece.equals(zeros)) return false;
    }
  }
  return true;
}

function prepare(fd: number, path: string, wantedBytes: number | undefined, workers: number): number {
  const status = fs.fstatSync(fd);
  const isDevice = status.isBlockDevice();
  if (!isDevice && !status.isFile()) throw refusal(path, "is neither a file nor a block device; name one");
  if (!tryLockFile(fd))
    throw new ArchipelagoError(
      "busy",
      `--flash ${path} is in use by another cache, or is named twice; give each its own`,
    );
  const presentBytes = sizeOf(fd);
  const sizeBytes = roundDown(wantedBytes ?? presentBytes, PAGE_BYTES);
  if (isDevice && sizeBytes > presentBytes)
    throw refusal(path, `has only ${presentBytes} bytes; lower --flash-size, or leave it out`);
  if (sizeBytes < workers * PART_BYTES.min + HEAD_BYTES)
    throw refusal(path, "needs 1M for each worker; give a larger --flash-size");
  if (sizeBytes > workers * PART_BYTES.max)
    throw refusal(path, "may have up to 2T for each worker; lower --flash-size, or split it");
  if (!hasLabel(fd, path) && !isBlank(fd, presentBytes, isDevice))
    throw refusal(
      path,
      `holds other data; choose another path, or if nobody needs that, ${isDevice ? "zero it with blkdiscard -z" : "remove it"}`,
    );
  fs.writeSync(fd, Buffer.concat([encodeFrame(LABEL, Buffer.alloc(0))], HEAD_BYTES), 0, HEAD_BYTES, 0);
  if (!isDevice) resize(fd, presentBytes, sizeBytes);
  fs.fsyncSync(fd);
  dropCachedPages(fd);
  return sizeBytes;
}

function resize(fd: number, presentBytes: number, sizeBytes: number): void {
  try {
    fs.ftruncateSync(fd, sizeBytes);
    tryAllocate(fd, sizeBytes);
  } catch (error) {
    // Or it would keep all the space that there was.
    fs.ftruncateSync(fd, presentBytes);
    throw error;
  }
}

/** Labels a new or blank path, and refuses one that holds anything but an earlier flash tier. */
export function claimFlash(path: string, sizeBytes: number | undefined, workers: number): ClaimedFlash {
  let fd: number | undefined;
  try {
    const status = fs.statSync(path, { throwIfNoEntry: false });
    if (!status && path.startsWith("/dev/") && !path.startsWith("/dev/shm/"))
      throw refusal(path, "does not exist; name a device that does");
    if (!status && sizeBytes === undefined)
      throw refusal(path, "does not exist; give --flash-size to have it made");
    if (!status) fs.mkdirSync(dirname(path), { recursive: true });
    // On a block device, O_EXCL fails if it is mounted or part of another.
    const opened = (fd = fs.openSync(path, O_RDWR | (status?.isBlockDevice() ? O_EXCL : O_CREAT), 0o600));
    return {
      path,
      sizeBytes: prepare(opened, path, sizeBytes, workers),
      release: () => fs.closeSync(opened),
    };
  } catch (error) {
    if (fd !== undefined) fs.closeSync(fd);
    if (error instanceof ArchipelagoError) throw error;
    const { code, message } = toArchipelagoError(error);
    // The pool may hold the only copy of dirty data, so the cache must start without it.
    if (DEVICE_FAILURES.includes(errnoOf(error) ?? ""))
      return { path, sizeBytes: 0, failure: message, release: () => undefined };
    if (errnoOf(error) === "EBUSY")
      throw new ArchipelagoError("busy", `--flash ${path} is mounted or in use; choose a free device`);
    const remedy =
      code === "no-space" ? "lower --flash-size" : "name a file or block device that this user may write";
    throw new ArchipelagoError(code, `cannot use --flash ${path} (${message}); ${remedy}`);
  }
}

/** A worker's share of what follows the label. */
export function rangeOf(
  { path, sizeBytes }: Omit<ClaimedFlash, "release">,
  worker: number,
  workers: number,
): FlashRange {
  const shareBytes = roundDown((sizeBytes - HEAD_BYTES) / workers, PAGE_BYTES);
  return { path, offset: HEAD_BYTES + worker * shareBytes, sizeBytes: shareBytes };
}
