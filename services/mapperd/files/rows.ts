import { ArchipelagoError } from "../../common/contracts/errors.ts";
import {
  type ContainerInfo,
  type ContainerPath,
  type FileInfo,
  type FilePath,
  type Headers,
  HEADERS_BYTES_MAX,
  NAME_BYTES_MAX,
} from "../../common/contracts/files.ts";
import type { PageRef } from "../../common/contracts/mapper.ts";

export interface AccountRow {
  readonly headers: Headers;
}
export type ContainerRow = Omit<ContainerInfo, "name">;
export interface FileRow extends Omit<FileInfo, "name"> {
  readonly map?: PageRef | undefined;
}
export type Row = AccountRow | ContainerRow | FileRow;

// A key is a letter for its kind and then a path, with a character for each byte of UTF-8. So keys sort as Swift's names do.

/** Sorts after every character of a key. */
export const PAST_ALL = "\u0100";
export const ALL_FILES = ["f", "g"] as const;

export function bytesOf(text: string): string {
  return Buffer.from(text).toString("latin1");
}

export function textOf(bytes: string): string {
  return Buffer.from(bytes, "latin1").toString();
}

function partOf(part: keyof typeof NAME_BYTES_MAX, text: string): string {
  const bytes = bytesOf(text);
  const isWhole = part === "name" || !text.includes("/");
  if (bytes !== "" && bytes.length <= NAME_BYTES_MAX[part] && isWhole && textOf(bytes) === text) return bytes;
  const [title, rule] = part === "name" ? ["object", ""] : [part, ", without a slash"];
  throw new ArchipelagoError(
    "invalid",
    `name the ${title} in 1 to ${NAME_BYTES_MAX[part]} bytes of UTF-8${rule}`,
  );
}

export function accountKey(account: string): string {
  return `a${partOf("account", account)}`;
}

/** What the keys of an account's containers start with. */
export function containersKey(account: string): string {
  return `c${partOf("account", account)}/`;
}

export function containerKey({ account, container }: ContainerPath): string {
  return containersKey(account) + partOf("container", container);
}

/** What the keys of a container's files start with. */
export function filesKey(path: ContainerPath): string {
  return `f${containerKey(path).slice(1)}/`;
}

export function fileKey(path: FilePath): string {
  return filesKey(path) + partOf("name", path.name);
}

export function parseFilePath(text: string): FilePath {
  const [, account, container, name] = /^([^/]+)\/([^/]+)\/(.+)$/s.exec(text) ?? [];
  if (account && container && name) return { account, container, name };
  throw new ArchipelagoError(
    "invalid",
    `${JSON.stringify(text.slice(0, 140))} names no object; write ACCOUNT/CONTAINER/OBJECT`,
  );
}

export function checkHeaders(headers: Headers): Headers {
  const bytes = Object.entries(headers)
    .flat()
    .reduce((sum, text) => sum + Buffer.byteLength(text), 0);
  if (bytes <= HEADERS_BYTES_MAX) return headers;
  throw new ArchipelagoError(
    "invalid",
    `metadata has at most ${HEADERS_BYTES_MAX} bytes in all; remove some`,
  );
}

/** An empty value removes its header. */
export function mergeHeaders(former: Headers | undefined, changes: Headers): Headers {
  return checkHeaders(
    Object.fromEntries(Object.entries({ ...former, ...changes }).filter(([, value]) => value !== "")),
  );
}
