import { createHash } from "node:crypto";
import type { Backup, ChangedRange, SnapshotMark } from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES, OBJECT_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import type { Entry, SnapshotEntry } from "../../common/contracts/mapper.ts";
import type { Change } from "../../common/contracts/object-store.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import type { CatalogView } from "../catalog/catalog-view.ts";
import { checkSize } from "../catalog/entries.ts";
import type { ContentStore } from "../content/content-store.ts";
import { differingObjects, diffImages } from "../maps/map-diff.ts";
import { haveSameMaps, type MapImage } from "../maps/map-image.ts";
import { layOver, MapWriter } from "../maps/map-writer.ts";
import { checkAscending, checkInside } from "./image-transfer.ts";
import { stillOwn } from "./working-copies.ts";

const RECEIVE_WIDTH = 4;
/** Bounds one write to the store, however finely a stream is cut. */
const CHANGES_PER_WRITE_MAX = 1024;
const IDENTITY_PATTERN = /^[0-9a-f]{32}$/;

async function* changesBetween(from: MapImage, to: MapImage): AsyncGenerator<Change> {
  for await (const range of diffImages(from, to)) {
    let { offset } = range;
    const length = Math.min(range.length, to.sizeBytes - offset);
    if (length <= 0) return;
    if (range.zero) yield { offset, length };
    for await (const data of range.zero ? [] : to.stream(offset, length)) {
      yield { offset, data: Buffer.from(data) };
      offset += data.length;
    }
  }
}

/** Checks the changes, and ends with one that clears what a larger base has past the end. */
async function* checked({ changes, sizeBytes }: Backup, base: MapImage): AsyncGenerator<Change> {
  let end = 0;
  for await (const change of changes) {
    const length = "data" in change ? change.data.length : change.length;
    checkInside(change.offset, length, sizeBytes);
    checkAscending(change.offset, end);
    end = change.offset + length;
    yield change;
  }
  // The map drops whole objects there by itself.
  const tailBytes = Math.min(base.sizeBytes, Math.ceil(sizeBytes / OBJECT_BYTES) * OBJECT_BYTES) - sizeBytes;
  if (tailBytes > 0) yield { offset: sizeBytes, length: tailBytes };
}

/** Cuts a change at every object. Of zeros it keeps only what has data under it, however long they are. */
async function* piecesOfChange(
  change: Change,
  base: MapImage,
): AsyncGenerator<[index: number, piece: Change]> {
  if ("data" in change) {
    for (const { index, offset, length, position } of piecesOf(
      change.offset,
      change.data.length,
      OBJECT_BYTES,
    ))
      yield [index, { offset, data: change.data.subarray(position, position + length) }];
    return;
  }
  const firstIndex = Math.floor(change.offset / OBJECT_BYTES);
  for await (const { index } of differingObjects(base.pages, [undefined, base.map], firstIndex)) {
    const offset = Math.max(0, change.offset - index * OBJECT_BYTES);
    const length = Math.min(OBJECT_BYTES, change.offset + change.length - index * OBJECT_BYTES) - offset;
    if (length <= 0) return;
    yield [index, { offset, length }];
  }
}

async function* byObject(
  changes: AsyncIterable<Change>,
  base: MapImage,
): AsyncGenerator<{ index: number; changes: Change[] }> {
  let open = { index: -1, changes: [] as Change[] };
  for await (const change of changes) {
    for await (const [index, piece] of piecesOfChange(change, base)) {
      if (index !== open.index || open.changes.length === CHANGES_PER_WRITE_MAX) {
        if (open.changes.length > 0) yield open;
        open = { index, changes: [] };
      }
      open.changes.push(piece);
    }
  }
  if (open.changes.length > 0) yield open;
}

/** The differences between snapshots: listed, sent, and made into a snapshot again. */
export class Backups {
  readonly #content: ContentStore;

  constructor(content: ContentStore) {
    this.#content = content;
  }

  /** The time tells apart snapshots of two copies of one store. */
  #markOf({ name, identity, id, createdAt }: SnapshotEntry): SnapshotMark {
    const origin = `${this.#content.parts.catalog.storeId} ${id} ${createdAt}`;
    return { name, identity: identity ?? createHash("sha256").update(origin).digest("hex").slice(0, 32) };
  }

  async *diff(from: string, to: string): AsyncGenerator<ChangedRange> {
    const imagesNow = async (): Promise<[MapImage, MapImage]> => {
      const view = await this.#content.parts.catalog.read();
      return [this.#content.imageOf(view.snapshot(from)), this.#content.imageOf(view.snapshot(to))];
    };
    const images = await imagesNow();
    try {
      yield* diffImages(...images);
    } catch (error) {
      if (!hasCode(error, "corrupt") || haveSameMaps(images, await imagesNow())) throw error;
      throw new ArchipelagoError("aborted", `${from} or ${to} has been hashed meanwhile; start again`);
    }
  }

  #holding(
    name: string | undefined,
    use: (image: MapImage, mark?: SnapshotMark) => Promise<void>,
  ): Promise<void> {
    if (name === undefined) return use(this.#content.imageOf({ sizeBytes: 0 }));
    let snapshot: SnapshotEntry;
    return this.#content.parts.workingCopies.hold(
      ({ view }) => (snapshot = view.snapshot(name)),
      (copy) => use(this.#content.imageOf(copy), this.#markOf(snapshot)),
    );
  }

  send(
    name: string,
    baseName: string | undefined,
    consume: (backup: Backup) => Promise<void>,
  ): Promise<void> {
    return this.#holding(name, (to, snapshot) =>
      this.#holding(baseName, (from, base) =>
        consume({ snapshot: snapshot!, base, sizeBytes: to.sizeBytes, changes: changesBetween(from, to) }),
      ),
    );
  }

  #findBase(view: CatalogView, { name, identity }: SnapshotMark): SnapshotEntry {
    const snapshots = view.entries().filter((entry) => entry.kind === "snapshot");
    const base = snapshots.find((entry) => entry.name !== "" && this.#markOf(entry).identity === identity);
    if (base) return base;
    const state = view.find(name)
      ? "and this store's entry of that name is another"
      : "which this store lacks";
    throw new ArchipelagoError(
      "not-found",
      `the stream holds the changes since ${JSON.stringify(name)}, ${state}; receive that first, or send without --from`,
    );
  }

  receive(backup: Backup): Promise<Entry> {
    const { catalog, store, maps, workingCopies } = this.#content.parts;
    const { sizeBytes, snapshot } = backup;
    let base: SnapshotEntry | undefined;
    return workingCopies.hold(
      ({ view }) => {
        checkSize(sizeBytes);
        if (!IDENTITY_PATTERN.test(snapshot.identity))
          throw new ArchipelagoError(
            "invalid",
            "a snapshot's identity is 32 hex digits; pass on the one that was sent",
          );
        if (view.find(snapshot.name))
          throw new ArchipelagoError(
            "exists",
            `${snapshot.name} exists here already; rename or remove it to receive the stream`,
          );
        view.checkNameIsFree(snapshot.name);
        view.checkHasRoom();
        base = backup.base && this.#findBase(view, backup.base);
        return { map: base?.map, sizeBytes: base?.sizeBytes ?? 0, writes: [] };
      },
      async (copy) => {
        const former = this.#content.imageOf(copy);
        const owner = { generation: copy.id, epoch: copy.id };
        const indexes = new Set<number>();
        await store.fence(owner.generation, owner.epoch);
        await forEachConcurrently(
          byObject(checked(backup, former), former),
          RECEIVE_WIDTH,
          async ({ index, changes }) => {
            indexes.add(index);
            await store.write({ ...owner, index, base: await former.sourcesOf(index) }, changes);
          },
        );
        const map = await new MapWriter(store, maps, copy.id, {
          indexes: [...indexes],
          sourcesOf: layOver(store, owner),
          chunkCount: Math.ceil(sizeBytes / CHUNK_BYTES),
        }).write(copy.map);
        return catalog.update((draft) => {
          stillOwn(draft.view, copy);
          draft.view.checkNameIsFree(snapshot.name);
          const family = base?.family ?? copy.id;
          return draft.put({
            ...copy,
            ...snapshot,
            family,
            map,
            sizeBytes,
            keeper: undefined,
            writes: undefined,
          });
        });
      },
    );
  }
}
