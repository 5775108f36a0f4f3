import { LRUCache } from "lru-cache";
import type { Mapper } from "../common/contracts/mapper.ts";
import type { CacheDirectory } from "../common/contracts/object-cache.ts";
import type { ObjectStore } from "../common/contracts/object-store.ts";
import type { Logger } from "../common/platform/log.ts";
import { type Overlay, VIEWS_MAX } from "./io/overlay.ts";
import type { CacheDefaults } from "./ownership/placement.ts";

/** What one vlmcd is, and what it works with. */
export interface VlmcdParts {
  /** Unique among the processes that may hold a lease. One that restarts takes over its own leases. */
  readonly name: string;
  readonly node: string;
  readonly bootId: string;
  readonly mapper: Mapper;
  /** What lies under the caches. */
  readonly store: ObjectStore;
  readonly caches: CacheDirectory;
  readonly defaults: CacheDefaults;
  readonly log: Logger;
}

/** A volume that was let go in good order, and the revision that this left its record at. */
export interface Released {
  readonly revision: number;
  readonly overlay: Overlay;
}

export function releasedVolumes(): LRUCache<number, Released> {
  return new LRUCache({
    max: 256,
    maxSize: VIEWS_MAX,
    sizeCalculation: ({ overlay }) => Math.max(1, overlay.viewCount),
  });
}

export interface VlmcdContext extends VlmcdParts {
  /** So that a client that comes back does not wait for each object's state to be read again. */
  readonly released: LRUCache<number, Released>;
  /** How many attachments use a pool as their primary. */
  readonly loadOf: (pool: string) => number;
  /** Aborted when the vlmcd stops, which ends the waiting for other services. */
  readonly stopping: AbortSignal;
  /** Counts the times that a volume had to be taken up again because something failed under it. */
  readonly counters: { failovers: number };
}
