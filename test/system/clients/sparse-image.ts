import { randomBytes } from "node:crypto";
import { open } from "node:fs/promises";
import { KiB, MiB } from "../../support/units.ts";

export const SPARSE_IMAGE_BYTES = 64 * MiB;

/** Whole chunks: at the start, across an object boundary, over several objects, and at the end. */
export const SPARSE_IMAGE_DATA = [
  { offset: 0, length: 64 * KiB },
  { offset: 4 * MiB - 128 * KiB, length: 256 * KiB },
  { offset: 18 * MiB, length: 11 * MiB },
  { offset: SPARSE_IMAGE_BYTES - 64 * KiB, length: 64 * KiB },
];

export async function writeSparseImage(path: string): Promise<void> {
  const file = await open(path, "w");
  try {
    for (const { offset, length } of SPARSE_IMAGE_DATA)
      await file.write(randomBytes(length), 0, length, offset);
  } finally {
    await file.close();
  }
}
