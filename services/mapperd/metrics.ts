import type { Watched } from "../common/monitoring/monitor.ts";
import { Probe } from "../common/monitoring/probe.ts";
import type { Catalog } from "./catalog/catalog.ts";

export function watchCatalog(catalog: Catalog): Watched {
  const probe = new Probe("the catalog", () => catalog.cut());
  return {
    problem: async () => (await probe.look()).problem,
    async collect(readings) {
      // The last that was read will do: a volume is no less lost while the store is away.
      const { value: cut } = await probe.look();
      if (!cut) return;
      const visible = cut.entries.filter(({ name }) => name !== "");
      const volumes = visible.filter((entry) => entry.kind === "volume");
      const lost = volumes.filter(({ ownership }) => ownership.lost !== undefined);
      readings.add("catalog_entries", volumes.length, { kind: "volume" });
      readings.add("catalog_entries", visible.length - volumes.length, { kind: "snapshot" });
      readings.add(
        "catalog_provisioned_bytes",
        volumes.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      );
      readings.add("catalog_lost_volumes", lost.length);
      for (const { name } of lost) readings.add("volume_lost", 1, { volume: name });
    },
  };
}
