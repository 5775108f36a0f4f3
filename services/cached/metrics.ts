import { BUCKET_BYTES } from "../common/contracts/geometry.ts";
import type { Watched } from "../common/monitoring/monitor.ts";
import type { Readings } from "../common/monitoring/readings.ts";
import type { Cache } from "./cache.ts";
import type { FlashTier } from "./flash/flash-tier.ts";

function collectFlash(readings: Readings, { hits, misses, parts }: FlashTier): void {
  readings.add("flash_hits_total", hits);
  readings.add("flash_misses_total", misses);
  for (const { medium, counters, indexBytes } of parts) {
    readings.add("flash_size_bytes", medium.device.sizeBytes);
    readings.add("flash_index_bytes", indexBytes);
    readings.add("flash_reads_total", medium.counters.reads);
    readings.add("flash_written_bytes_total", medium.counters.writtenBytes);
    readings.add("flash_admitted_bytes_total", counters.admitted * BUCKET_BYTES);
    readings.add("flash_refused_bytes_total", counters.scans * BUCKET_BYTES, { reason: "scan" });
    readings.add("flash_refused_bytes_total", counters.overBudget * BUCKET_BYTES, { reason: "budget" });
    readings.add("flash_errors_total", medium.counters.errors, { kind: "io" });
    readings.add("flash_errors_total", medium.counters.corruptions, { kind: "checksum" });
  }
}

export function watchCache(cache: Cache, flash?: FlashTier): Watched {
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
      if (flash) collectFlash(readings, flash);
    },
  };
}
