import { hasCode } from "../common/contracts/errors.ts";
import {
  type ContainerInfo,
  type FileInfo,
  type Folder,
  type Headers,
  LISTING_ROWS_MAX,
  type Query,
} from "../common/contracts/files.ts";
import type { Call } from "./call.ts";
import { type Format, XML_DECLARATION, escapeXml, formatOf, xmlElements } from "./formats.ts";
import { DEFAULT_CONTENT_TYPE } from "./metadata.ts";
import { ACCOUNT_PREFIX, isTrue } from "./names.ts";
import { Refusal } from "./refusal.ts";

type Item = { readonly name: string } & Readonly<Record<string, string | number>>;
type Row = { readonly item: Item } | Folder;

interface Outline {
  readonly tag: string;
  readonly name: string;
  readonly itemTag: string;
}

function queryOf({ query }: Call): Query & { readonly limit: number } {
  const given = (name: string): string | undefined => query.get(name) || undefined;
  const limit = given("limit") ?? String(LISTING_ROWS_MAX);
  if (!/^\d+$/.test(limit) || Number(limit) > LISTING_ROWS_MAX)
    throw new Refusal(412, `the limit must be from 0 to ${LISTING_ROWS_MAX}; use marker for the next page`);
  return {
    prefix: given("prefix"),
    delimiter: given("delimiter"),
    marker: given("marker"),
    endMarker: given("end_marker"),
    reverse: isTrue(given("reverse")),
    limit: Number(limit),
  };
}

/** In microseconds, and with no zone. */
function listedTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace("Z", "000");
}

function containerItem({ name, fileCount, usedBytes, modifiedMs }: ContainerInfo): Item {
  return { name, count: fileCount, bytes: usedBytes, last_modified: listedTime(modifiedMs) };
}

function objectItem({ name, md5, sizeBytes, headers, modifiedMs, manifest }: FileInfo): Item {
  return {
    name,
    hash: md5,
    bytes: sizeBytes,
    content_type: headers["content-type"] ?? DEFAULT_CONTENT_TYPE,
    last_modified: listedTime(modifiedMs),
    ...(manifest?.kind === "static" && { bytes: manifest.sizeBytes, slo_etag: `"${manifest.etag}"` }),
  };
}

function render({ kind }: Format, { tag, name, itemTag }: Outline, rows: readonly Row[]): string {
  if (kind === "plain") return rows.map((row) => `${"item" in row ? row.item.name : row.folder}\n`).join("");
  if (kind === "json")
    return JSON.stringify(rows.map((row) => ("item" in row ? row.item : { subdir: row.folder })));
  const elements = rows.map((row) =>
    "item" in row
      ? `<${itemTag}>${xmlElements(row.item)}</${itemTag}>`
      : `<subdir name="${escapeXml(row.folder)}">${xmlElements({ name: row.folder })}</subdir>`,
  );
  return `${XML_DECLARATION}<${tag} name="${escapeXml(name)}">${elements.join("")}</${tag}>`;
}

function sendListing(
  call: Call,
  headers: Headers,
  outline: Outline,
  list: () => Promise<Row[]>,
): Promise<void> {
  const format = formatOf(call);
  return call.transfer("download", async () => {
    const text = render(format, outline, await list());
    await call.exchange.reply(
      text === "" ? 204 : 200,
      { ...headers, "content-type": format.contentType },
      text,
    );
  });
}

/** The objects right under a directory. A folder is listed only if an object has its very name. */
async function listDirectory(call: Call, directory: string): Promise<FileInfo[]> {
  const { files, path } = call;
  const { limit, ...query } = queryOf(call);
  const prefix = directory === "" ? "" : `${directory.replace(/(?<!\/)\/+$/, "")}/`;
  const objectNamed = (name: string): Promise<FileInfo | undefined> =>
    files.file({ ...path, name }).catch((error: unknown) => {
      if (!hasCode(error, "not-found")) throw error;
      return undefined;
    });
  const found: FileInfo[] = [];
  let { marker } = query;
  while (found.length < limit) {
    const rows = await files.listFiles(path, { ...query, prefix, delimiter: "/", marker, limit });
    for (const row of rows) {
      const file = "folder" in row ? await objectNamed(row.folder) : row;
      if (file && file.name !== prefix) found.push(file);
      marker = "folder" in row ? row.folder : row.name;
    }
    if (rows.length < limit) break;
  }
  return found.slice(0, limit);
}

export function listContainers(call: Call, headers: Headers): Promise<void> {
  const { account } = call.path;
  const outline = { tag: "account", name: ACCOUNT_PREFIX + account, itemTag: "container" };
  return sendListing(call, headers, outline, async () => {
    const rows = await call.files.listContainers(account, queryOf(call));
    return rows.map((row) => ("folder" in row ? row : { item: containerItem(row) }));
  });
}

export function listObjects(call: Call, headers: Headers): Promise<void> {
  const { files, path, query } = call;
  const directory = query.get("path");
  return sendListing(
    call,
    headers,
    { tag: "container", name: path.container, itemTag: "object" },
    async () => {
      const rows = await (directory === undefined
        ? files.listFiles(path, queryOf(call))
        : listDirectory(call, directory));
      return rows.map((row) => ("folder" in row ? row : { item: objectItem(row) }));
    },
  );
}
