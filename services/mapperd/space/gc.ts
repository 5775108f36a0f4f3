import type { GcReport, Progress } from "../../common/contracts/admin.ts";
import { contentSource, objectOf } from "../../common/contracts/chunk-sources.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
import type { Store } from "../../common/contracts/store.ts";
import { type CatalogCut, checkpointVersion } from "../catalog/catalog.ts";
import { HashIndex } from "../content/hash-index.ts";
import { blobOf, packEpoch } from "../maps/map-page.ts";
import { Census, type CensusVisitor, claimantsOf, unionOf } from "./census.ts";

const ALL_CHUNKS = (1n << BigInt(CHUNKS_PER_OBJECT)) - 1n;
const NAMES_MAX = 20;

/**
 * Frees what no entry of one cut of the catalog reads, while the store is in use. A later commit can
 * refer only to what this cut refers to, to names issued after it, to what a lease or a working
 * copy in it is still writing, and to content that such work has stamped; all four are kept.
 */
export async function collectGarbage(store: Store, cut: CatalogCut, progress?: Progress): Promise<GcReport> {
  const report = { freedBytes: 0, removedObjects: 0 };
  const usedObjects = new Map<number, Set<number>>();
  const usedBlobs = new Set([cut.checkpoint, ...cut.files.blobs]);
  const usedContent = new Set<number>();
  const use = ({ generation, index }: ObjectId): void =>
    void usedObjects.set(generation, (usedObjects.get(generation) ?? new Set<number>()).add(index));
  let markedCount = 0;
  const visitor: CensusVisitor = {
    page: (ref) => usedBlobs.add(blobOf(ref)),
    async object(object, claims, isContent) {
      use(object);
      progress?.("marking", ++markedCount, 0);
      // Content is kept whole, since the next upload may want all of it.
      if (isContent) return void usedContent.add(contentSource(object));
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
      const names = entries
        .slice(0, NAMES_MAX)
        .map((entry) => entry.name)
        .join(", ");
      throw new ArchipelagoError(
        error.code,
        `gc stopped, as it cannot tell what ${names} needs: ${error.message}`,
      );
    },
  };
  await new Census(store, visitor, { exact: false }).run(await claimantsOf(cut));

  const writers = cut.entries.filter((entry) => entry.kind === "snapshot").filter(({ writes }) => writes);
  const horizon = Math.min(cut.nextId, ...writers.filter(({ stamps }) => stamps).map(({ id }) => id));
  // An object goes only after its hash, so no upload can find one that is about to be swept.
  await new HashIndex(store).retain(
    ({ source, stamp }) => usedContent.has(source) || stamp >= horizon,
    ({ source }) => use(objectOf(source, 0)),
  );

  const volumes = cut.entries.filter((entry) => entry.kind === "volume");
  const live = new Set([
    ...volumes.map((volume) => volume.generation),
    ...writers.flatMap(({ id, writes }) => [id, ...writes!]),
  ]);
  const frozen = (await store.listGenerations()).filter((id) => id < cut.nextId && !live.has(id));
  for (const [position, generation] of frozen.entries()) {
    progress?.("sweeping", position, frozen.length);
    const used = usedObjects.get(generation);
    const unused = (await store.listObjects(generation)).filter((index) => !used?.has(index));
    report.removedObjects += unused.length;
    if (!used) report.freedBytes += await store.removeGeneration(generation);
    else for (const index of unused) report.freedBytes += await store.prune({ generation, index }, 0n);
  }

  const leasedEpochs = new Set([
    ...volumes.map((volume) => volume.ownership.lease?.epoch),
    ...writers.map(({ id }) => id),
  ]);
  const isSweepable = (blob: string): boolean => {
    const epoch = packEpoch(blob);
    if (epoch !== undefined) return epoch < cut.nextId && !leasedEpochs.has(epoch);
    return (checkpointVersion(blob) ?? Infinity) <= cut.version;
  };
  for (const blob of await store.listBlobs()) {
    if (isSweepable(blob) && !usedBlobs.has(blob)) report.freedBytes += await store.removeBlob(blob);
  }
  return report;
}
