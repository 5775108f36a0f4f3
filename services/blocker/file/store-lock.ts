import { closeSync, constants, openSync } from "node:fs";
import { join } from "node:path";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { tryLockFile } from "../../common/platform/libc.ts";

/**
 * Holds a store until the returned function is called, or the process ends. `serve` holds it alone, and
 * the blockers of a cluster together.
 */
export function lockStore(directory: string, kind: "shared" | "exclusive"): () => void {
  const fd = openSync(join(directory, "lock"), constants.O_RDWR | constants.O_CREAT, 0o600);
  if (tryLockFile(fd, kind)) return () => closeSync(fd);
  closeSync(fd);
  throw new ArchipelagoError(
    "busy",
    `${directory} is in use by another Archipelago server; stop that one, or choose another --data directory`,
  );
}
