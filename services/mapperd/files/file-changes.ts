import { ArchipelagoError } from "../../common/contracts/errors.ts";
import {
  type ContainerPath,
  FILE_COUNT_MAX,
  type FileInfo,
  type FilePath,
} from "../../common/contracts/files.ts";
import type { CatalogDraft } from "../catalog/catalog-view.ts";
import type { FileTable } from "./file-table.ts";
import { checkHeaders, containerKey, type ContainerRow, fileKey, type FileRow } from "./rows.ts";

function missing(kind: string, ...parts: string[]): ArchipelagoError {
  return new ArchipelagoError(
    "not-found",
    `there is no ${kind} ${JSON.stringify(parts.join("/"))}; "swift list" shows what there is`,
  );
}

export async function getContainer(table: FileTable, path: ContainerPath): Promise<ContainerRow> {
  const row = await table.get<ContainerRow>(containerKey(path));
  if (!row) throw missing("container", path.account, path.container);
  return row;
}

export async function getFile(table: FileTable, path: FilePath): Promise<FileRow> {
  const row = await table.get<FileRow>(fileKey(path));
  if (!row) throw missing("object", path.account, path.container, path.name);
  return row;
}

export function hasChanged({ name }: FilePath): ArchipelagoError {
  return new ArchipelagoError("aborted", `${JSON.stringify(name)} has been changed meanwhile; start again`);
}

/** Leaves out the map, which is nobody's business. */
export function infoOf(name: string, { headers, manifest, sizeBytes, md5, modifiedMs }: FileRow): FileInfo {
  return { name, headers, manifest, sizeBytes, md5, modifiedMs };
}

export function newContainer(): ContainerRow {
  return { fileCount: 0, usedBytes: 0, modifiedMs: Date.now(), headers: {} };
}

export function checkHasRoom(table: FileTable): void {
  if (table.rowCount < FILE_COUNT_MAX) return;
  throw new ArchipelagoError(
    "no-space",
    `a store holds at most ${FILE_COUNT_MAX} objects and containers; remove some`,
  );
}

/** Puts or removes a file, with its container's totals. True if that leaves a former file's data behind. */
export async function setFile(
  draft: CatalogDraft,
  path: FilePath,
  row: FileRow | null,
  container?: ContainerRow,
): Promise<boolean> {
  const { fileCount, usedBytes, ...rest } = container ?? (await getContainer(draft.files, path));
  const former = await draft.files.get<FileRow>(fileKey(path));
  if (row) checkHeaders(row.headers);
  if (!former) checkHasRoom(draft.files);
  draft.fileChanges.set(fileKey(path), row).set(containerKey(path), {
    ...rest,
    fileCount: fileCount + Number(row !== null) - Number(former !== undefined),
    usedBytes: usedBytes + (row?.sizeBytes ?? 0) - (former?.sizeBytes ?? 0),
  });
  return former?.map !== undefined;
}
