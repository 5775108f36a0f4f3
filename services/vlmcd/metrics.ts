import type { AttachmentStatus } from "../common/contracts/volume-host.ts";
import type { Watched } from "../common/monitoring/monitor.ts";
import type { Readings } from "../common/monitoring/readings.ts";
import { OPERATIONS } from "./io/io-counters.ts";
import type { VolumeReport, VolumeServer } from "./volume-server.ts";

const CACHE_MODES: readonly AttachmentStatus["cacheMode"][] = ["writeback", "writethrough", "off"];
const MIRROR_STATES: readonly AttachmentStatus["mirror"][] = ["ok", "filling", "missing", "off"];

function collectVolume(
  readings: Readings,
  { name: volume, counters, status, isDirtyKnown }: VolumeReport,
): void {
  for (const operation of OPERATIONS) {
    const { count, bytes, errors, running, latency } = counters[operation];
    const labels = { volume, operation };
    readings.add("volume_requests_total", count, labels);
    if (operation !== "flush") readings.add("volume_bytes_total", bytes, labels);
    readings.add("volume_errors_total", errors, labels);
    readings.addHistogram("volume_request_duration_seconds", latency, labels);
    readings.add("volume_running_requests", running, { volume });
  }
  readings.add("volume_clients", status.clients, { volume });
  readings.add("volume_failing", status.problem !== "", { volume });
  for (const mode of CACHE_MODES)
    readings.add("volume_cache_mode", mode === status.cacheMode, { volume, mode });
  for (const state of MIRROR_STATES)
    readings.add("volume_mirror_state", state === status.mirror, { volume, state });
  // A zero would say that all is written back.
  if (!isDirtyKnown) return;
  readings.add("volume_dirty_bytes", status.dirtyBytes, { volume });
  readings.add("volume_dirty_age_seconds", status.dirtyAgeMs / 1000, { volume });
}

export function watchVolumes(volumes: VolumeServer): Watched {
  return {
    async collect(readings) {
      // For a moment after a rename two may go by one name, and a series must appear only once.
      const byName = new Map((await volumes.reports()).map((report) => [report.name, report]));
      for (const report of byName.values()) collectVolume(readings, report);
    },
  };
}
