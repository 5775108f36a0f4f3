import type { ChangedRange } from "../../common/contracts/admin.ts";
import type { Difference } from "../../common/contracts/block-device.ts";
import { isContent } from "../../common/contracts/chunk-sources.ts";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT, OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import type { PageRef } from "../../common/contracts/mapper.ts";
import type { ChunkSources } from "../../common/contracts/object-store.ts";
import type { MapImage } from "./map-image.ts";
import { FANOUT, objectsUnder, pageKey, ROOT_LEVEL } from "./map-page.ts";
import type { MapReader } from "./map-reader.ts";

/** One call of `differenceRuns` looks at no more changed objects, since it may have to read them. */
const CHANGED_OBJECTS_MAX = 32;

export interface ObjectPair {
  readonly index: number;
  readonly from: ChunkSources | undefined;
  readonly to: ChunkSources | undefined;
}

/** The objects from `start` on whose sources differ between two maps. A page that they share is skipped with all below it. */
export async function* differingObjects(
  reader: MapReader,
  [from, to]: readonly (PageRef | undefined)[],
  start = 0,
  level = ROOT_LEVEL,
  firstIndex = 0,
): AsyncGenerator<ObjectPair> {
  if (pageKey(from) === pageKey(to) || firstIndex + objectsUnder(level) <= start) return;
  if (level === 0) {
    const [fromLeaf, toLeaf] = await Promise.all([reader.leaf(from), reader.leaf(to)]);
    for (let slot = Math.max(0, start - firstIndex); slot < FANOUT; slot++) {
      const pair = { index: firstIndex + slot, from: fromLeaf[slot], to: toLeaf[slot] };
      if (pair.to?.some((source, chunk) => source !== pair.from?.[chunk]) ?? pair.from) yield pair;
    }
    return;
  }
  const [fromChildren, toChildren] = await Promise.all([reader.branch(from), reader.branch(to)]);
  for (let slot = 0; slot < FANOUT; slot++) {
    const children = [fromChildren[slot], toChildren[slot]];
    if (children.some(Boolean))
      yield* differingObjects(
        reader,
        children,
        start,
        level - 1,
        firstIndex + slot * objectsUnder(level - 1),
      );
  }
}

/** Hashing gives every chunk of an object a new source, so there only the bytes tell what has changed. */
async function changedChunks(
  images: readonly MapImage[],
  { index, from, to }: ObjectPair,
): Promise<number[]> {
  const chunks = Array.from({ length: CHUNKS_PER_OBJECT }, (_, chunk) => chunk).filter(
    (chunk) => (from?.[chunk] ?? 0) !== (to?.[chunk] ?? 0),
  );
  const isInDoubt = (chunk: number): boolean =>
    !!from?.[chunk] && !!to?.[chunk] && (isContent(from[chunk]) || isContent(to[chunk]));
  const doubted = chunks.filter(isInDoubt);
  if (doubted.length === 0) return chunks;
  const first = doubted[0]!;
  const [before, after] = await Promise.all(
    images.map(async (image) => {
      const data = Buffer.allocUnsafe((doubted.at(-1)! + 1 - first) * CHUNK_BYTES);
      await image.read(index * OBJECT_BYTES + first * CHUNK_BYTES, data);
      return data;
    }),
  );
  return chunks.filter((chunk) => {
    const [start, end] = [(chunk - first) * CHUNK_BYTES, (chunk + 1 - first) * CHUNK_BYTES];
    return !isInDoubt(chunk) || before!.compare(after!, start, end, start, end) !== 0;
  });
}

export async function* diffImages(from: MapImage, to: MapImage): AsyncGenerator<ChangedRange> {
  const endBytes = Math.max(from.sizeBytes, to.sizeBytes);
  let open: { offset: number; length: number; zero: boolean } | undefined;
  for await (const pair of differingObjects(to.pages, [from.map, to.map])) {
    for (const chunk of await changedChunks([from, to], pair)) {
      const offset = pair.index * OBJECT_BYTES + chunk * CHUNK_BYTES;
      const length = Math.min(CHUNK_BYTES, endBytes - offset);
      const zero = !pair.to?.[chunk];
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

/** The same differences, as runs that cover the start of a range. It stops soon after `countMax` of them. */
export async function differenceRuns(
  from: MapImage,
  to: MapImage,
  offset: number,
  length: number,
  countMax: number,
): Promise<Difference[]> {
  const runs: { length: number; changed: boolean }[] = [];
  let covered = offset;
  const extendTo = (position: number, changed: boolean): void => {
    const gained = Math.min(position, offset + length) - covered;
    if (gained <= 0) return;
    covered += gained;
    if (runs.at(-1)?.changed === changed) runs.at(-1)!.length += gained;
    else runs.push({ length: gained, changed });
  };
  let objectCount = 0;
  for await (const pair of differingObjects(
    to.pages,
    [from.map, to.map],
    Math.floor(offset / OBJECT_BYTES),
  )) {
    const start = pair.index * OBJECT_BYTES;
    extendTo(start, false);
    if (start >= offset + length || runs.length > countMax || objectCount++ === CHANGED_OBJECTS_MAX)
      return runs;
    for (const chunk of await changedChunks([from, to], pair)) {
      extendTo(start + chunk * CHUNK_BYTES, false);
      extendTo(start + (chunk + 1) * CHUNK_BYTES, true);
    }
  }
  extendTo(Infinity, false);
  return runs;
}
