import type { DataExtent } from "../../common/contracts/admin.ts";
import { isContent } from "../../common/contracts/chunk-sources.ts";
import { hasCode } from "../../common/contracts/errors.ts";
import type { FilePath, Segment } from "../../common/contracts/files.ts";
import { OBJECT_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { ContentStore } from "../content/content-store.ts";
import type { ContentWriter } from "../content/content-writer.ts";
import { haveSameMaps } from "../maps/map-image.ts";
import { getFile, hasChanged } from "./file-changes.ts";
import type { FileTable } from "./file-table.ts";
import type { FileRow } from "./rows.ts";

/** Fails unless every segment is as its manifest lists it. */
export async function segmentRows(
  table: FileTable,
  { account }: FilePath,
  segments: readonly Segment[],
): Promise<FileRow[]> {
  const rows: FileRow[] = [];
  for (const segment of segments) {
    const path = { ...segment, account };
    const row = await getFile(table, path);
    if (row.md5 !== segment.md5 || row.sizeBytes !== segment.sizeBytes) throw hasChanged(path);
    rows.push(row);
  }
  return rows;
}

/** Lets `use` read segments that nothing holds still. If one is freed under it, the store is not to blame. */
export async function usingSegments<T>(
  catalog: Catalog,
  path: FilePath,
  segments: readonly Segment[],
  use: (rows: FileRow[]) => Promise<T>,
): Promise<T> {
  const rowsNow = (): Promise<FileRow[]> => catalog.readFiles((table) => segmentRows(table, path, segments));
  const rows = await rowsNow();
  return use(rows).catch(async (error: unknown) => {
    throw hasCode(error, "corrupt") && !haveSameMaps(rows, await rowsNow()) ? hasChanged(path) : error;
  });
}

export async function* streamSegments(
  content: ContentStore,
  rows: readonly FileRow[],
): AsyncGenerator<Buffer> {
  for (const row of rows) yield* content.imageOf(row).stream(0, row.sizeBytes);
}

/** Links the segments' content into a map wherever it lines up with the map's objects, and gives the rest as data. */
export async function* linkSegments(
  content: ContentStore,
  rows: readonly FileRow[],
  writer: ContentWriter,
): AsyncGenerator<DataExtent> {
  let start = 0;
  for (const [position, row] of rows.entries()) {
    const image = content.imageOf(row);
    for (const piece of piecesOf(0, row.sizeBytes, OBJECT_BYTES)) {
      const sources = await image.sourcesOf(piece.index);
      if (!sources) continue;
      const fillsObject = piece.length === OBJECT_BYTES || position === rows.length - 1;
      let offset = start + piece.position;
      if (
        offset % OBJECT_BYTES === 0 &&
        fillsObject &&
        sources.every((source) => source === 0 || isContent(source))
      ) {
        writer.link(offset / OBJECT_BYTES, sources);
        continue;
      }
      for await (const data of image.stream(piece.position, piece.length)) {
        yield { offset, data };
        offset += data.length;
      }
    }
    start += row.sizeBytes;
  }
}
