import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { StoredRecord } from "../../common/contracts/store.ts";
import { type Disk, readFile, writeFile } from "./disk.ts";
import { isTemporary, numbersAmong, RECORDS, temporaryPath } from "./layout.ts";
import type { Reserve } from "./reserve.ts";

/** A reader loses a race only to a finished swap, so this many in a row mean a broken directory. */
const READ_ATTEMPTS_MAX = 1000;

function newestVersion(names: readonly string[] | undefined): number {
  return Math.max(0, ...numbersAmong(names));
}

export function readRecord(disk: Disk, name: string, knownVersion: number): StoredRecord {
  const directory = `${RECORDS}/${name}`;
  for (let attempt = 0; attempt < READ_ATTEMPTS_MAX; attempt++) {
    const version = newestVersion(disk.list(directory));
    if (version === 0 || version === knownVersion) return { version };
    const data = readFile(disk, `${directory}/${version}`);
    if (!data) continue;
    // Its writer may have died before this, and nobody may act on a version that power loss could undo.
    disk.syncDirectory(directory);
    return { version, data };
  }
  throw new ArchipelagoError("io", `cannot open the newest file in ${disk.location}/${directory}`);
}

/**
 * Compare-and-swap with no lock for a frozen process to hold: each version is a file, and `link`
 * lets only one writer make it. A writer that slept through several versions could link a name that
 * has been cleaned away. So it writes its temporary file before it compares, and cleaning removes
 * temporary files before it removes versions.
 */
export function swapRecord(
  disk: Disk,
  reserve: Reserve,
  name: string,
  expectedVersion: number,
  data: Uint8Array,
): boolean {
  const directory = `${RECORDS}/${name}`;
  if (expectedVersion === 0) {
    disk.makeDirectory(directory);
    disk.syncDirectory(RECORDS);
  }
  const version = expectedVersion + 1;
  const temporary = temporaryPath(`${directory}/${version}`);
  reserve.spend(() => writeFile(disk, temporary, data));
  try {
    if (newestVersion(disk.list(directory)) !== expectedVersion) return false;
    if (!disk.link(temporary, `${directory}/${version}`)) return false;
    disk.syncDirectory(directory);
  } finally {
    disk.remove(temporary);
  }

  const names = disk.list(directory) ?? [];
  for (const stale of names.filter((other) => isTemporary(other) && parseInt(other) <= version)) {
    disk.remove(`${directory}/${stale}`);
  }
  for (const old of numbersAmong(names).filter((other) => other < version))
    disk.remove(`${directory}/${old}`);
  return true;
}
