import type { ChangedRange } from "../common/admin.ts";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT, OBJECT_BYTES } from "../common/geometry.ts";
import type { MapLeaf, PageRef, SnapshotEntry } from "../common/mapper.ts";
import { FANOUT, objectsUnder, pageKey, ROOT_LEVEL } from "./map-page.ts";
import type { MapReader } from "./map-reader.ts";

interface LeafPair {
  readonly firstIndex: number;
  readonly from: MapLeaf;
  readonly to: MapLeaf;
}

/** The leaves in which two maps differ. A page that they share is skipped with all below it. */
async function* differingLeaves(
  reader: MapReader,
  from: PageRef | undefined,
  to: PageRef | undefined,
  level: number,
  firstIndex: number,
): AsyncGenerator<LeafPair> {
  if (level === 0) {
    yield { firstIndex, from: await reader.leaf(from), to: await reader.leaf(to) };
    return;
  }
  const [fromChildren, toChildren] = await Promise.all([reader.branch(from), reader.branch(to)]);
  for (let slot = 0; slot < FANOUT; slot++) {
    if (pageKey(fromChildren[slot]) === pageKey(toChildren[slot])) continue;
    const first = firstIndex + slot * objectsUnder(level - 1);
    yield* differingLeaves(reader, fromChildren[slot], toChildren[slot], level - 1, first);
  }
}

function* changedChunks({ firstIndex, from, to }: LeafPair): Generator<{ offset: number; zero: boolean }> {
  for (let slot = 0; slot < FANOUT; slot++) {
    if (from[slot] === to[slot]) continue;
    for (let chunk = 0; chunk < CHUNKS_PER_OBJECT; chunk++) {
      const source = to[slot]?.[chunk] ?? 0;
      if (source === (from[slot]?.[chunk] ?? 0)) continue;
      yield { offset: (firstIndex + slot) * OBJECT_BYTES + chunk * CHUNK_BYTES, zero: source === 0 };
    }
  }
}

export async function* diffSnapshots(
  reader: MapReader,
  from: Pick<SnapshotEntry, "map" | "sizeBytes">,
  to: Pick<SnapshotEntry, "map" | "sizeBytes">,
): AsyncGenerator<ChangedRange> {
  const endBytes = Math.max(from.sizeBytes, to.sizeBytes);
  let open: { offset: number; length: number; zero: boolean } | undefined;
  for await (const leaves of differingLeaves(reader, from.map, to.map, ROOT_LEVEL, 0)) {
    for (const { offset, zero } of changedChunks(leaves)) {
      const length = Math.min(CHUNK_BYTES, endBytes - offset);
      if (open?.zero === zero && open.offset + open.length === offset) {
        open.length += length;
        continue;
      }
      if (open) yield open;
      open = { offset, length, zero };
    }
  }
  if (open) yield open;
}
