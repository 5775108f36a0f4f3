import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { z } from "zod";
import { hasCode } from "../common/contracts/errors.ts";
import type { Segment } from "../common/contracts/files.ts";
import { forEachConcurrently } from "../common/platform/concurrency.ts";
import type { Call } from "./call.ts";
import { unquoted } from "./conditions.ts";
import { objectIn, percentEncode } from "./names.ts";
import { Refusal } from "./refusal.ts";

export const SEGMENTS_MAX = 10_000;
const LOOKUPS_AT_ONCE = 8;
const PROBLEMS_SHOWN_MAX = 20;

const ENTRY = z.strictObject({
  path: z.string(),
  etag: z.string().nullish(),
  size_bytes: z.union([z.int(), z.string().regex(/^\d+$/).transform(Number)]).nullish(),
});
type Entry = z.infer<typeof ENTRY>;

export function md5Of(data: string | Buffer): string {
  return createHash("md5").update(data).digest("hex");
}

export function etagOf(segments: readonly Segment[]): string {
  return md5Of(segments.map(({ md5 }) => md5).join(""));
}

export function sizeOf(segments: readonly Segment[]): number {
  return segments.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
}

/** As a listing has them, or `raw`, as they are uploaded. */
export function describeSegments(segments: readonly Segment[], isRaw: boolean): string {
  return JSON.stringify(
    segments.map(({ container, name, sizeBytes, md5 }) =>
      isRaw
        ? { path: `/${container}/${name}`, etag: md5, size_bytes: sizeBytes }
        : { name: `/${container}/${name}`, hash: md5, bytes: sizeBytes },
    ),
  );
}

function parseJson(body: Buffer): unknown {
  try {
    if (isUtf8(body)) return JSON.parse(new TextDecoder().decode(body));
  } catch {
    // The refusal is the same.
  }
  throw new Refusal(400, "the manifest is not JSON in UTF-8; send a list of {path, etag, size_bytes}");
}

function parseEntries(body: Buffer): Entry[] {
  const list = parseJson(body);
  if (!Array.isArray(list) || list.length === 0)
    throw new Refusal(400, "the manifest has no segments; send a list of {path, etag, size_bytes}");
  if (list.length > SEGMENTS_MAX)
    throw new Refusal(413, `the manifest has more than ${SEGMENTS_MAX} segments; use larger ones`);
  return list.map((item, index) => {
    const entry = ENTRY.safeParse(item).data;
    // Half a surrogate pair is no name.
    if (entry && !/\p{Surrogate}/u.test(entry.path)) return entry;
    throw new Refusal(
      400,
      `segment ${index} must have a path, and may have an etag and size_bytes; ranges and inline data are not offered`,
    );
  });
}

/** The segment, or what is wrong with it. */
async function lookUp({ files, path: own }: Call, entry: Entry): Promise<Segment | string> {
  const path = objectIn(own.account, entry.path, "a segment's path");
  const { container, name } = path;
  if (container === own.container && name === own.name) return "it is the manifest itself";
  try {
    const { manifest, sizeBytes, md5 } = await files.file(path);
    if (manifest) return "it is a large object itself; list its segments instead";
    if ((entry.size_bytes ?? sizeBytes) !== sizeBytes) return `its size is ${sizeBytes}`;
    if (unquoted(entry.etag ?? md5).toLowerCase() !== md5) return `its ETag is ${md5}`;
    return { container, name, sizeBytes, md5 };
  } catch (error) {
    if (!hasCode(error, "not-found")) throw error;
    return "there is no such object";
  }
}

/** Checks an uploaded manifest against the account's objects as they are now. */
export async function resolveManifest(call: Call, body: Buffer): Promise<Segment[]> {
  const entries = parseEntries(body);
  const segments: Segment[] = [];
  const problems: string[] = [];
  await forEachConcurrently(entries.entries(), LOOKUPS_AT_ONCE, async ([index, entry]) => {
    const found = await lookUp(call, entry);
    if (typeof found === "string") problems.push(`${percentEncode(entry.path)}: ${found}`);
    else segments[index] = found;
  });
  if (problems.length === 0) return segments;
  const lines = ["the manifest does not match its segments:", ...problems.slice(0, PROBLEMS_SHOWN_MAX)];
  throw new Refusal(400, lines.join("\n"));
}
