import type { StoreStats } from "../common/contracts/admin.ts";
import { hasCode } from "../common/contracts/errors.ts";

/** What a blocker counts of its own work. */
export class StoreCounters {
  readonly #stats = { reads: 0, readBytes: 0, writes: 0, writtenBytes: 0, errors: 0 };

  get stats(): StoreStats {
    return { ...this.#stats };
  }

  noteRead(bytes: number): void {
    this.#stats.reads++;
    this.#stats.readBytes += bytes;
  }

  noteWrite(bytes: number): void {
    this.#stats.writes++;
    this.#stats.writtenBytes += bytes;
  }

  async countingErrors<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      // Refusing a former owner is the store at work.
      if (!hasCode(error, "fenced")) this.#stats.errors++;
      throw error;
    }
  }
}
