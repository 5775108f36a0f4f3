import type { Progress, Published } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { FilePath, Files, Segment } from "../../common/contracts/files.ts";
import type { Entry, PageRef } from "../../common/contracts/mapper.ts";
import { segmentsOf } from "../../common/contracts/segments.ts";
import type { CatalogDraft } from "../catalog/catalog-view.ts";
import { addVolume } from "../catalog/entries.ts";
import type { ContentStore } from "../content/content-store.ts";
import { haveSameMaps } from "../maps/map-image.ts";
import { stillOwn } from "../transfers/working-copies.ts";
import { hasChanged, newContainer, setFile } from "./file-changes.ts";
import { containerKey, type ContainerRow, fileKey, parseFilePath } from "./rows.ts";
import { linkSegments, segmentRows, usingSegments } from "./segment-rows.ts";

const QCOW2_MAGIC = Buffer.from("QFI\xfb", "latin1");

/** Makes volumes of files and files of snapshots. Both are maps, so no data moves. */
export class FileImages {
  readonly #content: ContentStore;
  readonly #files: Files;

  constructor(content: ContentStore, files: Files) {
    this.#content = content;
    this.#files = files;
  }

  /** A volume made of the container format would not boot, and nothing would say why. */
  async #checkIsRaw({ account }: FilePath, first: Segment): Promise<void> {
    const range = { md5: first.md5, offset: 0, length: Math.min(first.sizeBytes, QCOW2_MAGIC.length) };
    await this.#files.read({ ...first, account }, range, (start) => {
      if (!start.equals(QCOW2_MAGIC)) return Promise.resolve();
      throw new ArchipelagoError(
        "invalid",
        'the object is a qcow2 image; upload it as raw, or use "vlmc import --dedup"',
      );
    });
  }

  async createVolume(name: string, pathText: string, wantedBytes?: number): Promise<Entry> {
    const { catalog } = this.#content.parts;
    const path = parseFilePath(pathText);
    const segments = await segmentsOf(this.#files, path, await this.#files.file(path));
    const fileBytes = segments.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
    if (fileBytes === 0) throw new ArchipelagoError("invalid", "the object is empty; upload a raw image");
    if (wantedBytes !== undefined && wantedBytes < fileBytes)
      throw new ArchipelagoError(
        "invalid",
        `the volume needs at least the object's ${fileBytes} bytes; leave the size out`,
      );
    await this.#checkIsRaw(path, segments[0]!);

    // Clones of one upload are a family, so that they share a cache.
    const add = (draft: CatalogDraft, map: PageRef | undefined, first: PageRef | undefined): Entry =>
      addVolume(draft, { name }, wantedBytes ?? fileBytes, { map, ...(first && { family: first.epoch }) });
    if (segments.length === 1) {
      return catalog.update(async (draft) => {
        const { map } = (await segmentRows(draft.files, path, segments))[0]!;
        return add(draft, map, map);
      });
    }
    return this.#content.writing(
      ({ view }) => view.checkNameIsFree(name),
      (writer) =>
        usingSegments(catalog, path, segments, async (rows) => {
          await this.#content.pour(linkSegments(this.#content, rows, writer), { writer });
          return writer.commit(async (draft, map) => {
            // Only the segments have kept the linked content from gc.
            if (!haveSameMaps(rows, await segmentRows(draft.files, path, segments))) throw hasChanged(path);
            return add(draft, map, rows[0]!.map);
          });
        }),
    );
  }

  async publish(snapshot: string, pathText: string, progress?: Progress): Promise<Published> {
    const { catalog, workingCopies, onGarbage } = this.#content.parts;
    const path = parseFilePath(pathText);
    fileKey(path);
    return workingCopies.hold(
      ({ view }) => view.snapshot(snapshot),
      async (copy) => {
        const image = this.#content.imageOf(copy);
        async function* watched(): AsyncGenerator<Buffer> {
          let doneBytes = 0;
          for await (const data of image.stream(0, image.sizeBytes)) {
            progress?.("reading", (doneBytes += data.length), image.sizeBytes);
            yield data;
          }
        }
        const published = await this.#content.pourWhole(watched());
        const headers = { "content-type": "application/octet-stream" };
        await catalog.update(async (draft) => {
          draft.remove(stillOwn(draft.view, copy).id);
          const container = (await draft.files.get<ContainerRow>(containerKey(path))) ?? newContainer();
          if (
            await setFile(
              draft,
              path,
              { ...published, headers, modifiedMs: Date.now(), map: copy.map },
              container,
            )
          )
            onGarbage();
        });
        return published;
      },
    );
  }
}
