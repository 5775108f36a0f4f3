import { isUtf8 } from "node:buffer";
import type { FilePath } from "../common/contracts/files.ts";
import { Refusal } from "./refusal.ts";

// Nothing here goes through URL, which would resolve "..". A name is never a path: it is only compared.

/** What clients expect before an account's name in a URL. */
export const ACCOUNT_PREFIX = "AUTH_";

/** Node gives each byte of a request's head as one character. */
export function fromWire(bytesAsText: string, what: string): string {
  const bytes = Buffer.from(bytesAsText, "latin1");
  if (!isUtf8(bytes)) throw new Refusal(400, `${what} is not UTF-8; encode it so`);
  return bytes.toString();
}

export function toWire(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** A % without two hex digits after it stands for itself. */
export function percentDecode(bytesAsText: string, what: string): string {
  const byteOf = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return fromWire(bytesAsText.replace(/%([0-9a-f]{2})/gi, byteOf), what);
}

export function percentEncode(path: string): string {
  return encodeURIComponent(path).replaceAll("%2F", "/");
}

export function splitAt(separator: string, text: string): [before: string, after: string] {
  const position = text.indexOf(separator);
  return position === -1 ? [text, ""] : [text.slice(0, position), text.slice(position + separator.length)];
}

export function parseQuery(text: string): Map<string, string> {
  const decode = (part: string): string => percentDecode(part.replaceAll("+", " "), "the query");
  const pairs = text.split("&").map((pair) => splitAt("=", pair));
  return new Map(pairs.map(([key, value]) => [decode(key), decode(value)]));
}

/** Reads `[/]CONTAINER[/OBJECT]`. Whatever the text says, the result lies in `account`. */
export function pathIn(account: string, text: string): FilePath {
  const [container, name] = splitAt("/", text.replace(/^\//, ""));
  return { account, container, name };
}

export function objectIn(account: string, text: string, what: string): FilePath {
  const path = pathIn(account, text);
  if (path.container === "" || path.name === "")
    throw new Refusal(400, `${what} names no object; write CONTAINER/OBJECT`);
  return path;
}

export function isTrue(text: string | undefined): boolean {
  return /^(true|t|yes|y|on|1)$/i.test(text ?? "");
}
