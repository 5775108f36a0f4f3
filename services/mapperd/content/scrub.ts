import type { Progress } from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import type { Store } from "../../common/contracts/store.ts";
import { delay } from "../../common/platform/concurrency.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { blockOf, chunkBytesOf, readContent } from "./block.ts";
import type { Digests } from "./digests.ts";
import { type DamagedRecord, HashIndex } from "./hash-index.ts";

const BYTES_PER_SECOND_MIN = 1024 * 1024;
/** Timers are too coarse to wait for less. */
const WAIT_MS_MIN = 5;

/** Waits until this many more bytes may be read. */
export type Pace = (bytes: number) => Promise<void>;

export function pacer(bytesPerSecond: number): Pace {
  if (!(bytesPerSecond >= BYTES_PER_SECOND_MIN))
    throw new ArchipelagoError("invalid", "a deep check reads at least 1 MiB a second; raise the rate");
  let freeMs = 0;
  return async (bytes) => {
    const nowMs = performance.now();
    const waitMs = freeMs - nowMs;
    // Time that was not used is not saved up for a burst.
    freeMs = Math.max(freeMs, nowMs) + (1000 * bytes) / bytesPerSecond;
    if (waitMs >= WAIT_MS_MIN) await delay(waitMs);
  };
}

/** Compares all content with its hash, and notes there which differs. Gives the bytes read. */
export async function scrubContent(
  store: Store,
  catalog: Catalog,
  digests: Digests,
  pace: Pace,
  progress: Progress,
): Promise<number> {
  const hashes = new HashIndex(store);
  let [readBytes, objectCount] = [0, 0];
  const replace = async (record: DamagedRecord): Promise<void> => {
    // Their stamps go with it, so gc could free what they have found.
    await catalog.update((draft) => {
      for (const copy of draft.view.entries()) if ("stamps" in copy) draft.put({ ...copy, isLeftover: true });
    });
    await hashes.empty(record);
  };
  for await (const content of hashes.all(replace)) {
    progress("verifying", objectCount++, 0);
    await pace(chunkBytesOf(content.chunks));
    const isSound = await digests.withBuffer(async (buffer) => {
      try {
        await readContent(store, content, buffer);
      } catch (error) {
        // A bad sector is an I/O error.
        if (hasCode(error, "corrupt") || hasCode(error, "io")) return false;
        throw error;
      }
      readBytes += chunkBytesOf(content.chunks);
      return content.hash.equals(await digests.sha256(blockOf(buffer).bytes));
    });
    if (isSound === content.damaged) await hashes.markDamaged(content, !isSound);
  }
  return readBytes;
}
