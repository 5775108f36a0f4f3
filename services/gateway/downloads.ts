import { randomBytes } from "node:crypto";
import { hasCode } from "../common/contracts/errors.ts";
import type { FileInfo, Headers } from "../common/contracts/files.ts";
import type { Call } from "./call.ts";
import { unmetCondition, wantedRanges } from "./conditions.ts";
import { type Contents, contentsOf, needsSegmentList } from "./contents.ts";
import type { Exchange } from "./exchange.ts";
import { DEFAULT_CONTENT_TYPE, manifestHeaders, timeHeaders } from "./metadata.ts";
import { type Range, contentRange, parseRanges } from "./ranges.ts";
import { Refusal, tryAgain } from "./refusal.ts";

/** An object may be replaced between looking it up and reading it. */
const ATTEMPTS_MAX = 8;

interface Answer {
  readonly status: number;
  readonly headers: Headers;
  readonly parts: readonly (Range | Buffer)[];
}

function answerWith(ranges: readonly Range[] | undefined, headers: Headers, sizeBytes: number): Answer {
  if (!ranges) return { status: 200, headers, parts: [{ offset: 0, length: sizeBytes }] };
  if (ranges.length === 1) {
    const where = contentRange(ranges[0]!, sizeBytes);
    return { status: 206, headers: { ...headers, "content-range": where }, parts: ranges };
  }
  const boundary = randomBytes(16).toString("hex");
  const headOf = (range: Range): string =>
    `--${boundary}\r\nContent-Type: ${headers["content-type"]}\r\nContent-Range: ${contentRange(range, sizeBytes)}\r\n\r\n`;
  return {
    status: 206,
    headers: { ...headers, "content-type": `multipart/byteranges; boundary=${boundary}` },
    parts: [
      ...ranges.flatMap((range) => [Buffer.from(headOf(range)), range, Buffer.from("\r\n")]),
      Buffer.from(`--${boundary}--\r\n`),
    ],
  };
}

/** Nothing leaves before the store has given its first bytes, so that a failure until then has a status. */
async function send(
  exchange: Exchange,
  { status, headers, parts }: Answer,
  contents: Contents,
): Promise<void> {
  const sizeBytes = parts.reduce((sum, { length }) => sum + length, 0);
  const held: Buffer[] = [];
  const catchUp = async (): Promise<void> => {
    if (exchange.status === undefined) exchange.begin(status, headers, sizeBytes);
    if (held.length > 0) await exchange.send(Buffer.concat(held.splice(0)));
  };
  for (const part of exchange.method === "HEAD" ? [] : parts) {
    if (Buffer.isBuffer(part)) held.push(part);
    else if (part.length > 0) await contents.read(part, (data) => catchUp().then(() => exchange.send(data)));
  }
  await catchUp();
  await exchange.end();
}

async function answerAbout(call: Call, file: FileInfo): Promise<void> {
  const { exchange } = call;
  const contents = await contentsOf(call, file);
  const { etag, sizeBytes, isSegmented, contentType } = contents;
  const version = { etag: isSegmented ? `"${etag}"` : etag, ...timeHeaders(contents.modifiedMs) };
  const headers = {
    ...file.headers,
    "content-type": contentType ?? file.headers["content-type"] ?? DEFAULT_CONTENT_TYPE,
    ...manifestHeaders(file.manifest),
    ...version,
    "accept-ranges": "bytes",
  };
  const unmet = unmetCondition(exchange, contents);
  if (unmet === 412) throw new Refusal(412, "the object is not the version that was asked for", version);
  if (unmet === 304) return exchange.reply(304, headers);
  const ranges =
    exchange.method === "GET" ? parseRanges(wantedRanges(exchange, contents), sizeBytes) : undefined;
  await send(exchange, answerWith(ranges, headers, sizeBytes), contents);
}

async function answer(call: Call): Promise<void> {
  const file = await call.files.file(call.path);
  // A GET has its turn already.
  if (call.exchange.method === "HEAD" && needsSegmentList(call, file))
    return call.transfer("download", () => answerAbout(call, file));
  return answerAbout(call, file);
}

async function answerAfresh(call: Call): Promise<void> {
  for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
    try {
      return await answer(call);
    } catch (error) {
      if (!hasCode(error, "aborted") || call.exchange.status !== undefined) throw error;
    }
  }
  throw tryAgain("the object keeps changing");
}

export function getObject(call: Call): Promise<void> {
  if (call.exchange.method === "HEAD") return answerAfresh(call);
  return call.transfer("download", () => answerAfresh(call));
}
