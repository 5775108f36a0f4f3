import type { Watched } from "../common/operation/monitor.ts";
import type { Cache } from "./cache.ts";

export function watchCache(cache: Cache): Watched {
  return {
    async collect(readings) {
      const stats = cache.stats();
      const generations = await cache.dirtyStatuses();
      const unwrittenBytes = generations.reduce((sum, { dirtyBytes }) => sum + dirtyBytes, 0);
      const oldestMs = generations.reduce((age, { dirtyAgeMs }) => Math.max(age, dirtyAgeMs), 0);
      readings.add("cache_size_bytes", stats.sizeBytes);
      readings.add("cache_used_bytes", stats.usedBytes);
      readings.add("cache_dirty_bytes", stats.dirtyBytes);
      readings.add("cache_dirty_age_seconds", oldestMs / 1000);
      readings.add("cache_mirrored_bytes", unwrittenBytes - stats.dirtyBytes);
      readings.add("cache_objects", stats.objects);
      readings.add("cache_hits_total", stats.hits);
      readings.add("cache_misses_total", stats.misses);
      readings.add("cache_evictions_total", stats.evictions);
    },
  };
}
