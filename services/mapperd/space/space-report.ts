import type { Progress, SpaceReport } from "../../common/contracts/admin.ts";
import { contentSource } from "../../common/contracts/chunk-sources.ts";
import { CHUNK_BYTES } from "../../common/contracts/geometry.ts";
import { ChunkState, type ObjectId } from "../../common/contracts/object-store.ts";
import type { ObjectStatus, Store } from "../../common/contracts/store.ts";
import type { CatalogCut } from "../catalog/catalog.ts";
import { visibleByName } from "../catalog/catalog-view.ts";
import { Census, type CensusVisitor, type ChunkClaim, type Claimant, claimantsOf } from "./census.ts";

function countBits(mask: bigint): number {
  return mask.toString(2).replaceAll("0", "").length;
}

function ownedChunkCount(status: ObjectStatus | undefined): number {
  return status?.states.filter((state) => state === ChunkState.Owned).length ?? 0;
}

/** Chunks may have holes, so an object's space is spread evenly over them. */
function bytesPerChunk(status: ObjectStatus | undefined): number {
  return Math.min(CHUNK_BYTES, (status?.dataBytes ?? 0) / Math.max(1, ownedChunkCount(status)));
}

/** A content object is freed whole, once its last reader has gone. */
interface ContentUse {
  readonly chunkBytes: number;
  readonly storedBytes: number;
  soleReader: Claimant | undefined;
}

/** What each entry reads from, and what only it does. */
export async function reportSpace(store: Store, cut: CatalogCut, progress?: Progress): Promise<SpaceReport> {
  const claimants = await claimantsOf(cut);
  const usage = new Map(claimants.map((entry) => [entry, { usedBytes: 0, exclusiveBytes: 0 }]));
  const contents = new Map<number, ContentUse>();
  let usedBytes = 0;
  let objectCount = 0;
  const countContent = async (object: ObjectId, claims: readonly ChunkClaim[]): Promise<void> => {
    let use = contents.get(contentSource(object));
    if (!use) {
      const status = await store.statObject(object, false);
      const chunkBytes = bytesPerChunk(status);
      use = {
        chunkBytes,
        storedBytes: chunkBytes * ownedChunkCount(status),
        soleReader: claims[0]?.entries[0],
      };
      contents.set(contentSource(object), use);
    }
    for (const { chunks, entries } of claims) {
      const claimBytes = countBits(chunks) * use.chunkBytes;
      for (const entry of entries) {
        usage.get(entry)!.usedBytes += claimBytes;
        if (entry !== use.soleReader) use.soleReader = undefined;
      }
    }
  };
  const visitor: CensusVisitor = {
    async object(object, claims, isContent) {
      progress?.("measuring", ++objectCount, 0);
      if (isContent) return countContent(object, claims);
      const chunkBytes = bytesPerChunk(await store.statObject(object, false));
      let claimed = 0n;
      let shared = 0n;
      for (const claim of claims) {
        shared |= claim.entries.length > 1 ? claim.chunks : claimed & claim.chunks;
        claimed |= claim.chunks;
      }
      usedBytes += countBits(claimed) * chunkBytes;
      for (const claim of claims) {
        const claimBytes = countBits(claim.chunks) * chunkBytes;
        const exclusiveBytes = countBits(claim.chunks & ~shared) * chunkBytes;
        for (const entry of claim.entries) {
          usage.get(entry)!.usedBytes += claimBytes;
          usage.get(entry)!.exclusiveBytes += exclusiveBytes;
        }
      }
    },
    damage(error) {
      throw error;
    },
  };
  const census = new Census(store, visitor, { exact: true });
  await census.run(claimants);
  for (const { storedBytes, soleReader } of contents.values()) {
    usedBytes += storedBytes;
    if (soleReader) usage.get(soleReader)!.exclusiveBytes += storedBytes;
  }

  for (const { volume, object } of census.liveObjects()) {
    const status = await store.statObject(object, true);
    const bytes = ownedChunkCount(status) * bytesPerChunk(status);
    usedBytes += bytes;
    usage.get(volume)!.usedBytes += bytes;
    usage.get(volume)!.exclusiveBytes += bytes;
    progress?.("measuring", ++objectCount, 0);
  }

  const sumOver = (counted: readonly Claimant[]): number =>
    Math.round(counted.reduce((sum, entry) => sum + usage.get(entry)!.usedBytes, 0));
  const files = claimants.filter(({ kind }) => kind === "file");
  return {
    ...(await store.space()),
    usedBytes: Math.round(usedBytes),
    logicalBytes: sumOver(claimants.filter(({ name }) => name !== "")),
    fileCount: files.length,
    fileBytes: sumOver(files),
    entries: visibleByName(cut.entries).map((entry) => ({
      name: entry.name,
      kind: entry.kind,
      sizeBytes: entry.sizeBytes,
      usedBytes: Math.round(usage.get(entry)!.usedBytes),
      exclusiveBytes: Math.round(usage.get(entry)!.exclusiveBytes),
    })),
  };
}
