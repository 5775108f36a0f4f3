import type { StoreStats } from "../common/contracts/admin.ts";
import type { Store } from "../common/contracts/store.ts";
import type { Watched } from "../common/monitoring/monitor.ts";
import { Probe } from "../common/monitoring/probe.ts";

/** A full store is still ready: it serves reads, and the removals that make room. */
export function watchStore(store: Pick<Store, "space"> & { stats(): StoreStats }): Watched {
  const probe = new Probe("the store", () => store.space());
  return {
    problem: async () => (await probe.look()).problem,
    async collect(readings) {
      const { reads, readBytes, writes, writtenBytes, errors } = store.stats();
      readings.add("store_requests_total", reads, { operation: "read" });
      readings.add("store_requests_total", writes, { operation: "write" });
      readings.add("store_bytes_total", readBytes, { operation: "read" });
      readings.add("store_bytes_total", writtenBytes, { operation: "write" });
      readings.add("store_errors_total", errors);
      const { value: space, problem } = await probe.look();
      if (!space || problem) return;
      readings.add("store_size_bytes", space.totalBytes);
      readings.add("store_free_bytes", space.freeBytes);
    },
  };
}
