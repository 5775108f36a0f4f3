import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "../../common/platform/log.ts";
import { PoolFile } from "./pool-file.ts";

/** Frees the RAM of pools that were kept warm for stores that are gone. One with dirty data is left. */
export function removeAbandonedPools(directory: string, bootId: string, log: Logger): void {
  for (const name of readdirSync(directory).filter((file) => /^archipelago-\w+\.pool$/.test(file))) {
    const path = join(directory, name);
    try {
      const store = PoolFile.peek(path, bootId)?.store;
      if (!store || existsSync(store)) continue;
      const file = PoolFile.reopen(path, bootId);
      if (file?.pool.hasDirtySlots()) {
        file.close();
        log.warn({ pool: path, store }, "a cache pool holds unwritten data of a store that is gone");
      } else {
        file?.remove();
      }
    } catch (error) {
      log.debug({ pool: path, err: error }, "left another server's pool alone");
    }
  }
}
