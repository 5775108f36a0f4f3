import type { GcReport, Progress } from "../common/admin.ts";
import { ArchipelagoError, hasCode } from "../common/errors.ts";
import { CHUNKS_PER_OBJECT } from "../common/geometry.ts";
import type { Store } from "../common/store.ts";
import { type CatalogCut, checkpointVersion } from "./catalog.ts";
import { Census, type CensusVisitor, unionOf } from "./census.ts";
import { blobOf, packEpoch } from "./map-page.ts";

const ALL_CHUNKS = (1n << BigInt(CHUNKS_PER_OBJECT)) - 1n;

/**
 * Frees what no entry of one cut of the catalog reads, while the store is in use. A later commit can
 * refer only to what this cut refers to, to names issued after it, and to map pages that a lease in
 * it is still writing; all three are kept.
 */
export async function collectGarbage(store: Store, cut: CatalogCut, progress?: Progress): Promise<GcReport> {
  const report = { freedBytes: 0, removedObjects: 0 };
  const usedObjects = new Map<number, Set<number>>();
  const usedBlobs = new Set([cut.checkpoint]);
  let markedCount = 0;
  const visitor: CensusVisitor = {
    page: (ref) => usedBlobs.add(blobOf(ref)),
    async object(object, claims) {
      usedObjects.set(
        object.generation,
        (usedObjects.get(object.generation) ?? new Set<number>()).add(object.index),
      );
      progress?.("marking", ++markedCount, 0);
      const keep = unionOf(claims);
      if (keep === ALL_CHUNKS) return;
      // A damaged object is fsck's business, and must not keep the rest from being freed.
      const freedBytes = await store.prune(object, keep).catch((error: unknown) => {
        if (hasCode(error, "corrupt")) return 0;
        throw error;
      });
      report.freedBytes += freedBytes;
    },
    damage(error, entries) {
      const names = entries.map((entry) => entry.name).join(", ");
      throw new ArchipelagoError(
        error.code,
        `gc stopped, as it cannot tell what ${names} needs: ${error.message}`,
      );
    },
  };
  await new Census(store, visitor, { exact: false }).run(cut.entries);

  const volumes = cut.entries.filter((entry) => entry.kind === "volume");
  const live = new Set(volumes.map((volume) => volume.generation));
  const frozen = (await store.listGenerations()).filter((id) => id < cut.nextId && !live.has(id));
  for (const [position, generation] of frozen.entries()) {
    progress?.("sweeping", position, frozen.length);
    const used = usedObjects.get(generation);
    const unused = (await store.listObjects(generation)).filter((index) => !used?.has(index));
    report.removedObjects += unused.length;
    if (!used) report.freedBytes += await store.removeGeneration(generation);
    else for (const index of unused) report.freedBytes += await store.prune({ generation, index }, 0n);
  }

  const leasedEpochs = new Set(volumes.map((volume) => volume.ownership.lease?.epoch));
  const isSettled = (blob: string): boolean => {
    const epoch = packEpoch(blob);
    if (epoch !== undefined) return epoch < cut.nextId && !leasedEpochs.has(epoch);
    return (checkpointVersion(blob) ?? Infinity) <= cut.version;
  };
  for (const blob of await store.listBlobs()) {
    if (isSettled(blob) && !usedBlobs.has(blob)) report.freedBytes += await store.removeBlob(blob);
  }
  return report;
}
