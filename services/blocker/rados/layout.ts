import { decodeFrame, encodeFrame, type Format } from "../../common/contracts/frame.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
import type { Pool } from "./pool.ts";

const STORE_FORMAT: Format = { magic: "ARCHRADO", version: 1, title: "layout" };

export const FORMAT = "arch.format";
/** The keys of these two are the names of what there is, so that nothing ever lists the pool. */
export const GENERATIONS = "arch.generations";
export const BLOBS = "arch.blobs";

/** Attributes: a frame, and a text that guards compare. */
export const HEADER = "header";
export const STAMP = "stamp";

export const generationName = (generation: number): string => `arch.generation.${generation}`;
export const objectName = ({ generation, index }: ObjectId): string => `arch.object.${generation}.${index}`;
export const recordName = (name: string): string => `arch.record.${name}`;
export const blobName = (name: string): string => `arch.blob.${name}`;

/** Numbers as text of a fixed width, since Ceph compares attributes as strings. */
export function stampOf(...numbers: number[]): Buffer {
  return Buffer.from(numbers.map((number) => `${number}`.padStart(16, "0")).join("."));
}

/** Whether the namespace is a store already. Fails if it is one of another version. */
export async function isStore(pool: Pool): Promise<boolean> {
  const found = await pool.read(FORMAT);
  if (found) decodeFrame(STORE_FORMAT, found.attributes.get(HEADER) ?? Buffer.alloc(0), pool.name);
  return found !== undefined;
}

export async function prepareStore(pool: Pool): Promise<void> {
  const attributes = { [HEADER]: encodeFrame(STORE_FORMAT, Buffer.alloc(0)) };
  while (!(await isStore(pool))) await pool.write(FORMAT, { onlyIf: "absent", attributes });
}
