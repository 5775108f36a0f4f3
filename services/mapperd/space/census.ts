import { isContent, objectOf } from "../../common/contracts/chunk-sources.ts";
import { type ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import { CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import type { Entry, MapLeaf, PageRef, VolumeEntry } from "../../common/contracts/mapper.ts";
import { type ChunkSources, ChunkState, type ObjectId } from "../../common/contracts/object-store.ts";
import type { Store } from "../../common/contracts/store.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import type { CatalogCut } from "../catalog/catalog.ts";
import { ALL_FILES, type FileRow, textOf } from "../files/rows.ts";
import { FANOUT, objectsUnder, pageKey, ROOT_LEVEL } from "../maps/map-page.ts";
import { MapReader } from "../maps/map-reader.ts";

const VISIT_WIDTH = 16;

export type Claimant =
  Entry | { readonly kind: "file"; readonly name: string; readonly map?: PageRef | undefined };

/** Some entries read these chunks of an object. */
export interface ChunkClaim {
  readonly chunks: bigint;
  readonly entries: readonly Claimant[];
}

export interface CensusVisitor {
  page?(ref: PageRef): unknown;
  /** Called once for each frozen object that anything reads from; for a content object, once for each index that it stands at. */
  object(object: ObjectId, claims: readonly ChunkClaim[], isContent: boolean): Promise<void>;
  /** A page or live object cannot be read. Throwing ends the census before anything it bears on is visited. */
  damage(error: ArchipelagoError, entries: readonly Claimant[]): void;
}

/** A page, and the entries whose maps contain it. */
interface SharedPage {
  readonly ref: PageRef;
  readonly entries: Claimant[];
}

interface SharedLeaf {
  readonly leaf: MapLeaf;
  readonly entries: readonly Claimant[];
}

function share(pages: Map<string, SharedPage>, ref: PageRef | undefined, entries: readonly Claimant[]): void {
  if (!ref) return;
  const page = pages.get(pageKey(ref));
  if (page) for (const entry of entries) page.entries.push(entry);
  else pages.set(pageKey(ref), { ref, entries: [...entries] });
}

/** For each of the sources, a mask of its chunks, less those that `states` hides. */
function masksOf(sources: ChunkSources, states?: Uint8Array): Map<number, bigint> {
  const sourceOf = (chunk: number): number =>
    (states?.[chunk] ?? ChunkState.Inherited) === ChunkState.Inherited ? (sources[chunk] ?? 0) : 0;
  const masks = new Map<number, bigint>();
  for (let first = 0, end = 1; first < CHUNKS_PER_OBJECT; first = end++) {
    const generation = sourceOf(first);
    while (end < CHUNKS_PER_OBJECT && sourceOf(end) === generation) end++;
    const run = (1n << BigInt(end)) - (1n << BigInt(first));
    if (generation !== 0) masks.set(generation, (masks.get(generation) ?? 0n) | run);
  }
  return masks;
}

export async function claimantsOf({ entries, files }: CatalogCut): Promise<Claimant[]> {
  const claimants: Claimant[] = [...entries];
  for await (const [key, row] of files.between(...ALL_FILES))
    claimants.push({ kind: "file", name: textOf(key.slice(1)), map: (row as FileRow).map });
  return claimants;
}

export function unionOf(claims: readonly ChunkClaim[] | undefined): bigint {
  return (claims ?? []).reduce((union, claim) => union | claim.chunks, 0n);
}

/**
 * Finds who reads each stored chunk. It walks all maps side by side, one leaf's range at a time, so a
 * shared page is read once and no more than one range is in memory. A volume has no claim on the
 * chunks of its map that its live generation has durably replaced.
 */
export class Census {
  readonly #written = new Map<VolumeEntry, Set<number>>();
  readonly #store: Store;
  readonly #reader: MapReader;
  readonly #visitor: CensusVisitor;
  readonly #exact: boolean;

  /** Unless `exact`, a volume may be left out of the claims on chunks that others keep alive anyway. */
  constructor(store: Store, visitor: CensusVisitor, { exact }: { exact: boolean }) {
    this.#store = store;
    // Its own, so that it sees what is stored and leaves the served pages cached.
    this.#reader = new MapReader(store);
    this.#visitor = visitor;
    this.#exact = exact;
  }

  async run(entries: readonly Claimant[]): Promise<void> {
    const roots = new Map<string, SharedPage>();
    for (const entry of entries) {
      share(roots, entry.map, [entry]);
      if (entry.kind === "volume")
        this.#written.set(entry, new Set(await this.#store.listObjects(entry.generation)));
    }
    await this.#walk(roots, ROOT_LEVEL, 0);
  }

  /** The objects of the volumes' live generations, as `run` found them. */
  *liveObjects(): Generator<{ volume: VolumeEntry; object: ObjectId }> {
    for (const [volume, indexes] of this.#written) {
      for (const index of indexes) yield { volume, object: { generation: volume.generation, index } };
    }
  }

  async #orDamage<T>(read: Promise<T>, entries: readonly Claimant[]): Promise<T | undefined> {
    try {
      return await read;
    } catch (error) {
      this.#visitor.damage(toArchipelagoError(error), entries);
      return undefined;
    }
  }

  async #walk(pages: Map<string, SharedPage>, level: number, firstIndex: number): Promise<void> {
    if (pages.size === 0) return;
    for (const { ref } of pages.values()) await this.#visitor.page?.(ref);
    if (level === 0) return this.#visitLeaves(pages, firstIndex);

    const below = Array.from({ length: FANOUT }, () => new Map<string, SharedPage>());
    for (const { ref, entries } of pages.values()) {
      const children = await this.#orDamage(this.#reader.branch(ref), entries);
      children?.forEach((child, slot) => share(below[slot]!, child, entries));
    }
    for (const [slot, children] of below.entries()) {
      await this.#walk(children, level - 1, firstIndex + slot * objectsUnder(level - 1));
    }
  }

  async #visitLeaves(pages: Map<string, SharedPage>, firstIndex: number): Promise<void> {
    const leaves: SharedLeaf[] = [];
    for (const { ref, entries } of pages.values()) {
      const leaf = (await this.#orDamage(this.#reader.leaf(ref), entries)) ?? [];
      // Small files have a leaf each, nearly all of it empty.
      leaves.push({ leaf: leaf.slice(0, leaf.findLastIndex(Boolean) + 1), entries });
    }
    // One index at a time, which leaves the store's attention with the guests.
    for (let slot = 0; slot < FANOUT; slot++) {
      const index = firstIndex + slot;
      const claims = await this.#claimsOn(leaves, slot, index);
      await forEachConcurrently(claims, VISIT_WIDTH, ([source, held]) =>
        this.#visitor.object(objectOf(source, index), held, isContent(source)),
      );
    }
  }

  async #claimsOn(
    leaves: readonly SharedLeaf[],
    slot: number,
    index: number,
  ): Promise<Map<number, ChunkClaim[]>> {
    const claims = new Map<number, ChunkClaim[]>();
    const claim = (masks: Map<number, bigint>, entries: readonly Claimant[]): void => {
      for (const [generation, chunks] of masks) {
        if (!claims.get(generation)?.push({ chunks, entries })) claims.set(generation, [{ chunks, entries }]);
      }
    };

    const overlaid: { volume: VolumeEntry; sources: ChunkSources }[] = [];
    for (const { leaf, entries } of leaves) {
      const sources = leaf[slot];
      if (!sources) continue;
      const plain: Claimant[] = [];
      for (const entry of entries) {
        if (entry.kind === "volume" && this.#written.get(entry)?.has(index))
          overlaid.push({ volume: entry, sources });
        else plain.push(entry);
      }
      if (plain.length > 0) claim(masksOf(sources), plain);
    }

    for (const { volume, sources } of overlaid) {
      const addsNothing = ([generation, chunks]: [number, bigint]): boolean =>
        (chunks & ~unionOf(claims.get(generation))) === 0n;
      if (!this.#exact && [...masksOf(sources)].every(addsNothing)) continue;
      const status = await this.#orDamage(
        this.#store.statObject({ generation: volume.generation, index }, true),
        [volume],
      );
      claim(masksOf(sources, status?.states), [volume]);
    }
    return claims;
  }
}
