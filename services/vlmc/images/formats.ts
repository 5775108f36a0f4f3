import type { FileHandle } from "node:fs/promises";
import { ArchipelagoError } from "../../common/contracts/errors.ts";

/** By qemu-img's names, except that `vhd` also stands for its `vpc`. */
export const FORMATS = [
  ...["raw", "qcow2", "vmdk", "vdi", "vhd", "vpc", "vhdx"],
  ...["qcow", "qed", "parallels", "dmg", "bochs", "cloop"],
] as const;
export type Format = (typeof FORMATS)[number];

const HEAD_BYTES = 2048;
const TAIL_BYTES = 512;

/** A name, a mark in Latin-1, and where the mark lies; a negative offset counts from the end. */
type Signature<Name> = readonly [name: Name, mark: string, offset?: number];

const IMAGES: readonly Signature<Format>[] = [
  ["qcow", "QFI\xfb\0\0\0\x01"],
  ["qcow2", "QFI\xfb"],
  ["qed", "QED\0"],
  ["vmdk", "KDMV"],
  ["vmdk", "COWD"],
  ["vmdk", "# Disk DescriptorFile"],
  ["vdi", "\x7f\x10\xda\xbe", 64],
  ["vhdx", "vhdxfile"],
  ["vhd", "conectix"],
  // A fixed VHD is raw data and a footer, which qemu-img's own probe overlooks.
  ["vhd", "conectix", -TAIL_BYTES],
  ["parallels", "WithoutFreeSpace"],
  ["parallels", "WithouFreSpacExt"],
  ["dmg", "koly\0\0\0\x04", -TAIL_BYTES],
  ["bochs", "Bochs Virtual HD Image"],
  ["cloop", "#!/bin/sh\n#V2.0 Format\n"],
];

/** What downloads come wrapped in. Taken as raw, they would make a disk that does not boot. */
const WRAPPERS: readonly Signature<string>[] = [
  ["gzip", "\x1f\x8b\x08"],
  ["xz", "\xfd7zXZ\0"],
  ["zstd", "\x28\xb5\x2f\xfd"],
  ["bzip2", "1AY&SY", 4],
  ["lz4", "\x04\x22\x4d\x18"],
  ["zip", "PK\x03\x04"],
  ["7z", "7z\xbc\xaf\x27\x1c"],
  ["tar or OVA", "ustar", 257],
];

/** A descriptor is a text file, whose first comment is optional. */
const VMDK_DESCRIPTOR = /^createType\s*=\s*"/m;

async function readLatin1(file: FileHandle, position: number, length: number): Promise<string> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.toString("latin1", 0, bytesRead);
}

/** Tells the format from the content, without qemu-img, so that its absence cannot make an image raw. */
export async function detectFormat(file: FileHandle, sizeBytes: number, path: string): Promise<Format> {
  const head = await readLatin1(file, 0, HEAD_BYTES);
  const tail = await readLatin1(file, Math.max(0, sizeBytes - TAIL_BYTES), TAIL_BYTES);
  const matches = ([, mark, offset = 0]: Signature<string>): boolean =>
    offset < 0 ? tail.startsWith(mark, TAIL_BYTES + offset) : head.startsWith(mark, offset);

  const image = IMAGES.find(matches);
  if (image) return image[0];
  const wrapper = WRAPPERS.find(matches);
  if (wrapper) {
    throw new ArchipelagoError(
      "invalid",
      `${path} is a ${wrapper[0]} file, not a disk image; unpack it first, or add --format raw to import these bytes`,
    );
  }
  return VMDK_DESCRIPTOR.test(head.split("\0", 1).join("")) ? "vmdk" : "raw";
}
