import type { Progress, SpaceReport } from "../common/admin.ts";
import { CHUNK_BYTES } from "../common/geometry.ts";
import type { Entry } from "../common/mapper.ts";
import { ChunkState } from "../common/object-store.ts";
import type { ObjectSurvey, Store } from "../common/store.ts";
import { Census, type CensusVisitor } from "./census.ts";

function countBits(mask: bigint): number {
  return mask.toString(2).replaceAll("0", "").length;
}

function ownedChunkCount(survey: ObjectSurvey | undefined): number {
  return survey?.states.filter((state) => state === ChunkState.Owned).length ?? 0;
}

/** Chunks may have holes, so an object's space is spread evenly over them. */
function bytesPerChunk(survey: ObjectSurvey | undefined): number {
  return Math.min(CHUNK_BYTES, (survey?.dataBytes ?? 0) / Math.max(1, ownedChunkCount(survey)));
}

/** What each entry reads from, and what only it does. `shown` is the part of `entries` to report on. */
export async function reportSpace(
  store: Store,
  entries: readonly Entry[],
  shown: readonly Entry[],
  progress?: Progress,
): Promise<SpaceReport> {
  const usage = new Map(entries.map((entry) => [entry, { usedBytes: 0, exclusiveBytes: 0 }]));
  let usedBytes = 0;
  let objectCount = 0;
  const visitor: CensusVisitor = {
    async object(object, claims) {
      const chunkBytes = bytesPerChunk(await store.survey(object, false));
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
      progress?.("measuring", ++objectCount, 0);
    },
    damage(error) {
      throw error;
    },
  };
  const census = new Census(store, visitor, { exact: true });
  await census.run(entries);

  for (const { volume, object } of census.liveObjects()) {
    const survey = await store.survey(object, true);
    const bytes = ownedChunkCount(survey) * bytesPerChunk(survey);
    usedBytes += bytes;
    usage.get(volume)!.usedBytes += bytes;
    usage.get(volume)!.exclusiveBytes += bytes;
    progress?.("measuring", ++objectCount, 0);
  }

  return {
    ...(await store.space()),
    usedBytes: Math.round(usedBytes),
    entries: shown.map((entry) => ({
      name: entry.name,
      kind: entry.kind,
      sizeBytes: entry.sizeBytes,
      usedBytes: Math.round(usage.get(entry)!.usedBytes),
      exclusiveBytes: Math.round(usage.get(entry)!.exclusiveBytes),
    })),
  };
}
