import type { FlashPolicy } from "../../services/cached/flash/block-store.ts";
import type { FlashDevice } from "../../services/cached/flash/device.ts";
import { FlashPart } from "../../services/cached/flash/flash-part.ts";
import { allocatePages } from "../../services/common/platform/libc.ts";
import { privateResidentBytes } from "../support/processes.ts";

// Prints how far this process grows for a flash tier of a policy and a size, with every page of its index in use.

function fullPart(sizeBytes: number): FlashPart {
  const device = { sizeBytes, sectorBytes: 512, allocate: allocatePages } as FlashDevice;
  const options = { identity: "", budgetBytesPerDay: undefined, newLineId: undefined, warn() {} };
  const part = new FlashPart(device, { ...options, policy: process.argv[2] as FlashPolicy });
  part.store.index.fill(1);
  part.scans.objects.fill(1);
  return part;
}

function residentBytes(): number {
  gc!();
  return privateResidentBytes(process.pid);
}

// The first pays for compiling the code.
const parts = [fullPart(2 ** 20)];
residentBytes();
const before = residentBytes();
parts.push(fullPart(Number(process.argv[3])));
console.log(String(Math.max(0, residentBytes() - before)));
