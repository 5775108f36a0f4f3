import { hasCode } from "../common/contracts/errors.ts";
import type { FileInfo, Segment } from "../common/contracts/files.ts";
import { segmentsOf } from "../common/contracts/segments.ts";
import type { Call } from "./call.ts";
import type { Version } from "./conditions.ts";
import type { Range } from "./ranges.ts";
import { Refusal } from "./refusal.ts";
import { describeSegments, etagOf, md5Of, sizeOf } from "./static-manifests.ts";

type Consume = (data: Buffer) => Promise<void>;

/** What a GET of an object gives. */
export interface Contents extends Version {
  readonly sizeBytes: number;
  /** Its ETag is then not the MD5 of its bytes, which the quotes around it tell a client. */
  readonly isSegmented: boolean;
  /** In place of the object's own. */
  readonly contentType?: string;
  read(range: Range, consume: Consume): Promise<void>;
}

function isGoneOrChanged(error: unknown): boolean {
  return hasCode(error, "not-found") || hasCode(error, "aborted");
}

async function readSegments(
  { files, path: { account } }: Call,
  segments: readonly Segment[],
  range: Range,
  consume: Consume,
): Promise<void> {
  let start = 0;
  for (const { container, name, sizeBytes, md5 } of segments) {
    const offset = Math.max(0, range.offset - start);
    const length = Math.min(sizeBytes, range.offset + range.length - start) - offset;
    start += sizeBytes;
    if (length <= 0) continue;
    await files
      .read({ account, container, name }, { md5, offset, length }, consume)
      .catch((error: unknown) => {
        if (!isGoneOrChanged(error)) throw error;
        throw new Refusal(
          409,
          `the segment ${container}/${name} is gone or has changed; upload the object again`,
        );
      });
  }
}

function ownBytes({ files, path }: Call, { md5, sizeBytes, modifiedMs }: FileInfo): Contents {
  const read: Contents["read"] = (range, consume) => files.read(path, { md5, ...range }, consume);
  return { etag: md5, sizeBytes, modifiedMs, isSegmented: false, read };
}

async function dynamicContents(call: Call, file: FileInfo): Promise<Contents> {
  // A container that is not there has no segments. If HEAD failed, clients could not delete the manifest.
  const segments = await segmentsOf(call.files, call.path, file).catch((error: unknown) => {
    if (hasCode(error, "not-found") || (hasCode(error, "invalid") && call.exchange.method === "HEAD"))
      return [];
    throw error;
  });
  return {
    etag: etagOf(segments),
    sizeBytes: sizeOf(segments),
    modifiedMs: file.modifiedMs,
    isDynamic: true,
    isSegmented: true,
    read: (range, consume) => readSegments(call, segments, range, consume),
  };
}

async function staticManifestItself(call: Call, file: FileInfo): Promise<Contents> {
  const segments = await segmentsOf(call.files, call.path, file);
  const text = Buffer.from(describeSegments(segments, call.query.get("format") === "raw"));
  return {
    etag: md5Of(text),
    sizeBytes: text.length,
    modifiedMs: file.modifiedMs,
    isSegmented: false,
    contentType: "application/json; charset=utf-8",
    read: ({ offset, length }, consume) => consume(text.subarray(offset, offset + length)),
  };
}

function asksForManifest({ query }: Call): boolean {
  return query.get("multipart-manifest") === "get";
}

/** Whether `contentsOf` loads the list of all segments, which may take many megabytes. */
export function needsSegmentList(call: Call, { manifest }: FileInfo): boolean {
  return manifest?.kind === (asksForManifest(call) ? "static" : "dynamic");
}

export async function contentsOf(call: Call, file: FileInfo): Promise<Contents> {
  const { manifest, modifiedMs } = file;
  const wantsManifest = asksForManifest(call);
  if (!manifest) return ownBytes(call, file);
  if (manifest.kind === "dynamic") return wantsManifest ? ownBytes(call, file) : dynamicContents(call, file);
  if (wantsManifest) return staticManifestItself(call, file);
  let segments: Segment[] | undefined;
  return {
    etag: manifest.etag,
    sizeBytes: manifest.sizeBytes,
    modifiedMs,
    isSegmented: true,
    async read(range, consume) {
      segments ??= await segmentsOf(call.files, call.path, file);
      await readSegments(call, segments, range, consume);
    },
  };
}
