import type { DataExtent, HashReport, Progress } from "../../common/contracts/admin.ts";
import { isContent } from "../../common/contracts/chunk-sources.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { maskOf, OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import type { Entry } from "../../common/contracts/mapper.ts";
import type { ChunkSources } from "../../common/contracts/object-store.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import { addVolume, checkSize } from "../catalog/entries.ts";
import { differingObjects, type ObjectPair } from "../maps/map-diff.ts";
import type { MapImage } from "../maps/map-image.ts";
import { pageKey } from "../maps/map-page.ts";
import { checkAscending, checkInside } from "../transfers/image-transfer.ts";
import { chunkBytesOf } from "./block.ts";
import { BLOCK_WIDTH, type ContentStore } from "./content-store.ts";
import type { Content } from "./hash-index.ts";
import { adoptHashedMaps } from "./hashed-maps.ts";
import { merkleRoot } from "./merkle.ts";

function objectsOf(image: MapImage): AsyncGenerator<ObjectPair> {
  return differingObjects(image.pages, [undefined, image.map]);
}

/** The content object that all of an object's data is in, if there is one. */
function soleContent(sources: ChunkSources): number | undefined {
  const first = sources.find(Boolean)!;
  return isContent(first) && sources.every((source) => source === 0 || source === first) ? first : undefined;
}

async function* checked(extents: AsyncIterable<DataExtent>, sizeBytes: number): AsyncGenerator<DataExtent> {
  let end = 0;
  for await (const extent of extents) {
    checkInside(extent.offset, extent.data.length, sizeBytes);
    checkAscending(extent.offset, end);
    end = extent.offset + extent.data.length;
    yield extent;
  }
}

/** Turns snapshots and imported images into content. */
export class ContentImages {
  readonly #content: ContentStore;

  constructor(content: ContentStore) {
    this.#content = content;
  }

  importImage(name: string, sizeBytes: number, extents: AsyncIterable<DataExtent>): Promise<Entry> {
    return this.#content.writing(
      ({ view }) => {
        checkSize(sizeBytes);
        view.checkNameIsFree(name);
        view.checkHasRoom();
      },
      async (writer) => {
        await this.#content.pour(checked(extents, sizeBytes), { writer });
        return writer.commit((draft, map) => addVolume(draft, { name }, sizeBytes, { map }));
      },
    );
  }

  /** The content that an image has already, which need not be read again. */
  async #knownContent(image: MapImage): Promise<Map<number | undefined, Content>> {
    const sources = new Set<number>();
    for await (const { to } of objectsOf(image))
      for (const source of to!) if (isContent(source)) sources.add(source);
    const known = new Map<number | undefined, Content>();
    for await (const content of sources.size > 0 ? this.#content.parts.hashes.all() : [])
      if (sources.has(content.source))
        known.set(content.source, { ...content, hash: Buffer.from(content.hash) });
    return known;
  }

  async hash(name: string, progress?: Progress): Promise<HashReport> {
    const { catalog, digests, onGarbage } = this.#content.parts;
    const { id } = (await catalog.read()).snapshot(name);
    return this.#content.writing(
      ({ view }) => view.snapshot(id),
      async (writer) => {
        const image = this.#content.imageOf(writer.copy);
        const known = await this.#knownContent(image);
        // Its bytes would get a hash of their own, or its root would vouch for bytes that it no longer has.
        if ([...known.values()].some(({ damaged }) => damaged))
          throw new ArchipelagoError("corrupt", `${name} has a damaged block; "vlmc fsck" names it`);
        const hashes = new Map<number, Buffer>();
        let [dataBytes, readCount] = [0, 0];
        await forEachConcurrently(objectsOf(image), BLOCK_WIDTH, async ({ index, to }) => {
          progress?.("hashing", index * OBJECT_BYTES, image.sizeBytes);
          const same = known.get(soleContent(to!));
          const isKnown = same?.chunks === maskOf((chunk) => to![chunk] !== 0);
          if (isKnown) writer.link(index, same);
          else readCount++;
          const content = isKnown
            ? same
            : await digests.withBuffer(async (buffer) => {
                await image.read(index * OBJECT_BYTES, buffer);
                return writer.add(index, buffer);
              });
          if (content) hashes.set(index, content.hash);
          dataBytes += chunkBytesOf(content?.chunks ?? 0n);
        });
        if (readCount > 0) {
          await writer.commit((draft, map) => {
            const snapshot = draft.view.snapshot(id);
            // If it has another map by now, that is a hashed one too.
            if (pageKey(snapshot.map) === pageKey(image.map))
              draft.put({ ...snapshot, map, formerMap: pageKey(image.map) });
          });
          onGarbage();
        }
        await catalog.update(adoptHashedMaps);
        const { addedBytes } = writer;
        return {
          root: await merkleRoot(image.sizeBytes, hashes),
          addedBytes,
          sharedBytes: dataBytes - addedBytes,
        };
      },
    );
  }
}
