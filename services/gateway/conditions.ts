import type { Exchange } from "./exchange.ts";

export interface Version {
  /** Without quotes. */
  readonly etag: string;
  readonly modifiedMs: number;
  /** Its bytes can change while `modifiedMs` stays, so no date shows that a client has them. */
  readonly isDynamic?: boolean;
}

/** Swift's clients send an ETag with quotes or without. */
export function unquoted(etag: string): string {
  return etag.trim().replace(/^"(.*)"$/, "$1");
}

function isListed(etag: string, list: string, { allowWeak }: { allowWeak: boolean }): boolean {
  const tags = list.split(",").map((tag) => (allowWeak ? tag.trim().replace(/^W\//, "") : tag.trim()));
  return tags.some((tag) => tag === "*" || unquoted(tag) === etag);
}

/** As Last-Modified gives it. */
function wholeSecondsMs({ modifiedMs }: Version): number {
  return Math.floor(modifiedMs / 1000) * 1000;
}

/** NaN, with which every comparison fails, unless it is a date. */
function dateMs(text: string | undefined): number {
  return /^[A-Z][a-z]{2,8},? /.test(text ?? "") ? Date.parse(text!.replace(/(?<!GMT)$/, " GMT")) : NaN;
}

/** The status that a read's conditions call for in place of the object, in the order of RFC 9110. */
export function unmetCondition(exchange: Exchange, version: Version): 304 | 412 | undefined {
  const [match, noneMatch] = [exchange.header("if-match"), exchange.header("if-none-match")];
  const hasChanged =
    match === undefined
      ? wholeSecondsMs(version) > dateMs(exchange.header("if-unmodified-since"))
      : !isListed(version.etag, match, { allowWeak: false });
  if (hasChanged) return 412;
  const isKnown =
    noneMatch === undefined
      ? !version.isDynamic && wholeSecondsMs(version) <= dateMs(exchange.header("if-modified-since"))
      : isListed(version.etag, noneMatch, { allowWeak: true });
  return isKnown ? 304 : undefined;
}

/** The Range header, unless If-Range says that it was meant for another version. */
export function wantedRanges(exchange: Exchange, version: Version): string | undefined {
  const meant = exchange.header("if-range");
  const isCurrent =
    meant === undefined ||
    unquoted(meant) === version.etag ||
    (!version.isDynamic && dateMs(meant) === wholeSecondsMs(version));
  return isCurrent ? exchange.header("range") : undefined;
}
