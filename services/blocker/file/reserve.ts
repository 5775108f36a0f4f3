import { randomBytes } from "node:crypto";
import { hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import { createFile, type Disk, type DiskFile } from "./disk.ts";
import { RESERVE } from "./layout.ts";

const RESERVE_BYTES = 2 * 1024 * 1024;
/** Trims leave this much for deletions. */
export const DELETION_BYTES = RESERVE_BYTES / 2;
const STEP_BYTES = 64 * 1024;

function isNoSpace(error: unknown): boolean {
  return hasCode(toArchipelagoError(error), "no-space");
}

/** Space held in a file, so that a full store can still record a deletion. */
export class Reserve {
  readonly #disk: Disk;
  #opened: DiskFile | undefined;

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  /** It stays open, since every write looks at it. */
  get #file(): DiskFile {
    return (this.#opened ??= createFile(this.#disk, RESERVE));
  }

  /** Runs `work`, and gives up reserved space for as long as it fails for lack of any. */
  spend<T>(work: () => T, keptBytes = (): number => 0): T {
    for (;;) {
      try {
        return work();
      } catch (error) {
        if (!isNoSpace(error) || !this.#shrink(keptBytes())) throw error;
      }
    }
  }

  /** Called before anything that may take new space, so that data cannot eat what was given up. */
  refill(): void {
    for (let size = this.#file.status().sizeBytes; size < RESERVE_BYTES; size += STEP_BYTES) {
      // Random, so that a compressing filesystem really sets the space aside.
      this.#file.write(randomBytes(Math.min(STEP_BYTES, RESERVE_BYTES - size)), size);
    }
  }

  tryRefill(): void {
    try {
      this.refill();
    } catch (error) {
      if (!isNoSpace(error)) throw error;
    }
  }

  #shrink(keptBytes: number): boolean {
    const size = this.#file.status().sizeBytes;
    if (size <= keptBytes) return false;
    this.#file.resize(Math.max(keptBytes, size - STEP_BYTES));
    // A journalling filesystem hands freed blocks out again only after a commit.
    this.#file.sync();
    return true;
  }
}
