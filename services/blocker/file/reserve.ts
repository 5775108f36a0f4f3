import { randomBytes } from "node:crypto";
import { hasCode, toArchipelagoError } from "../../common/errors.ts";
import { createFile, type Disk, withFile } from "./disk.ts";
import { RESERVE } from "./layout.ts";

const RESERVE_BYTES = 2 * 1024 * 1024;
const STEP_BYTES = 64 * 1024;

function isNoSpace(error: unknown): boolean {
  return hasCode(toArchipelagoError(error), "no-space");
}

/** Space held in a file, so that a full store can still record a deletion. */
export class Reserve {
  readonly #disk: Disk;

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  /** Runs `work`, and gives up reserved space for as long as it fails for lack of any. */
  spend<T>(work: () => T): T {
    for (;;) {
      try {
        return work();
      } catch (error) {
        if (!isNoSpace(error) || !this.#shrink()) throw error;
      }
    }
  }

  /** Called before anything else takes new space, so that data cannot eat what was given up. */
  refill(): void {
    withFile(createFile(this.#disk, RESERVE), (file) => {
      for (let size = file.status().sizeBytes; size < RESERVE_BYTES; size += STEP_BYTES) {
        // Random, so that a compressing filesystem really sets the space aside.
        file.write(randomBytes(Math.min(STEP_BYTES, RESERVE_BYTES - size)), size);
      }
    });
  }

  tryRefill(): void {
    try {
      this.refill();
    } catch (error) {
      if (!isNoSpace(error)) throw error;
    }
  }

  #shrink(): boolean {
    return withFile(this.#disk.open(RESERVE, "write"), (file) => {
      const size = file?.status().sizeBytes ?? 0;
      if (!file || size === 0) return false;
      file.resize(Math.max(0, size - STEP_BYTES));
      // A journalling filesystem hands freed blocks out again only after a commit.
      file.sync();
      return true;
    });
  }
}
