import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { StoredRecord } from "../../common/contracts/store.ts";
import { recordName, STAMP, stampOf } from "./layout.ts";
import type { Pool } from "./pool.ts";

export async function readRecord(pool: Pool, name: string, knownVersion: number): Promise<StoredRecord> {
  // The first read tells the version and the size, and is nearly always the only one.
  for (let data = Buffer.alloc(0); ;) {
    const found = await pool.read(recordName(name), { extents: [{ offset: 0, data }] });
    if (!found) return { version: 0 };
    const version = Number(found.attributes.get(STAMP)?.toString());
    if (!(version > 0)) {
      const where = `${recordName(name)} in ${pool.name}`;
      throw new ArchipelagoError("corrupt", `${where} has lost its version; restore it from a backup`);
    }
    if (version === knownVersion) return { version };
    if (found.sizeBytes <= data.length) return { version, data: data.subarray(0, found.sizeBytes) };
    data = Buffer.alloc(2 * found.sizeBytes);
  }
}

export function swapRecord(
  pool: Pool,
  name: string,
  expectedVersion: number,
  data: Uint8Array,
): Promise<boolean> {
  return pool.write(recordName(name), {
    onlyIf:
      expectedVersion === 0
        ? "absent"
        : { attribute: STAMP, is: "equal to", value: stampOf(expectedVersion) },
    contents: data,
    attributes: { [STAMP]: stampOf(expectedVersion + 1) },
  });
}
