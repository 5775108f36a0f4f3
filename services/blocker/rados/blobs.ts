import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { blobName, BLOBS } from "./layout.ts";
import type { Pool } from "./pool.ts";

export async function writeBlob(pool: Pool, name: string, data: Uint8Array): Promise<void> {
  // Listed first and struck off last, so that a crash leaves nothing that gc cannot find.
  await pool.write(BLOBS, { addKeys: [name] });
  await pool.write(blobName(name), { contents: data, needsRoom: true });
}

export async function readBlob(pool: Pool, name: string, offset: number, length?: number): Promise<Buffer> {
  const object = blobName(name);
  const data = Buffer.alloc(length ?? Math.max(0, ((await pool.read(object))?.sizeBytes ?? 0) - offset));
  const found = await pool.read(object, { extents: [{ offset, data }] });
  if (found && found.sizeBytes >= offset + data.length) return data;
  throw new ArchipelagoError(
    "corrupt",
    `${object} in ${pool.name} is ${found ? "cut short" : "missing"}; run "vlmc fsck"`,
  );
}

export async function removeBlob(pool: Pool, name: string): Promise<number> {
  const found = await pool.read(blobName(name));
  const wasRemoved = await pool.write(blobName(name), { remove: true });
  await pool.write(BLOBS, { removeKeys: [name] });
  return wasRemoved ? (found?.sizeBytes ?? 0) : 0;
}
