import { Readable } from "node:stream";
import { hasCode } from "../common/contracts/errors.ts";
import type { Upload } from "../common/contracts/files.ts";
import { MANIFEST_BYTES_MAX } from "../common/contracts/segments.ts";
import type { Call } from "./call.ts";
import { unquoted } from "./conditions.ts";
import { dynamicManifestIn, objectHeaders, timeHeaders } from "./metadata.ts";
import { notOffered } from "./not-offered.ts";
import { Refusal } from "./refusal.ts";
import { etagOf, resolveManifest, sizeOf } from "./static-manifests.ts";

function etagMismatch(): Refusal {
  return new Refusal(
    422,
    "the data does not have the ETag that was given, so nothing was stored; send it again",
  );
}

function uploadIn({ exchange }: Call): Upload {
  const coding = exchange.header("transfer-encoding");
  // Node undoes only the chunking, so the object would be the coded bytes.
  if (coding && coding.toLowerCase() !== "chunked")
    throw notOffered("transfer codings other than chunked", "the others");
  if (exchange.header("content-length") === undefined && !coding)
    throw new Refusal(411, "the upload has no length; send Content-Length, or Transfer-Encoding: chunked");
  const condition = exchange.header("if-none-match");
  if (condition !== undefined && condition !== "*")
    throw notOffered("conditions on an upload, other than If-None-Match: *", "that ETag");
  return {
    headers: objectHeaders(exchange, {}),
    manifest: dynamicManifestIn(exchange),
    md5: unquoted(exchange.header("etag") ?? "").toLowerCase() || undefined,
    onlyIfNew: condition === "*",
  };
}

/** Spares a client that asks first the sending of data that would be refused. The store checks again. */
async function checkAhead({ files, path }: Call, { onlyIfNew }: Upload): Promise<void> {
  await files.container(path);
  if (!onlyIfNew) return;
  try {
    await files.file(path);
  } catch (error) {
    if (hasCode(error, "not-found")) return;
    throw error;
  }
  throw new Refusal(412, "the object exists; leave out If-None-Match to replace it");
}

async function storeData({ exchange, files, path }: Call, upload: Upload): Promise<void> {
  if (exchange.header("x-static-large-object") !== undefined)
    throw new Refusal(400, "X-Static-Large-Object cannot be set; upload with ?multipart-manifest=put");
  const file = await files.write(path, upload, exchange.body()).catch((error: unknown) => {
    throw upload.md5 !== undefined && hasCode(error, "aborted") ? etagMismatch() : error;
  });
  await exchange.reply(201, { etag: file.md5, ...timeHeaders(file.modifiedMs) });
}

async function storeManifest(call: Call, { headers, manifest, md5, onlyIfNew }: Upload): Promise<void> {
  const { exchange, files, path } = call;
  if (manifest) throw new Refusal(400, "a large object is static or dynamic; leave out X-Object-Manifest");
  const segments = await resolveManifest(call, await exchange.wholeBody(MANIFEST_BYTES_MAX, "the manifest"));
  const etag = etagOf(segments);
  if ((md5 ?? etag) !== etag) throw etagMismatch();
  const stored = Buffer.from(JSON.stringify(segments));
  if (stored.length > MANIFEST_BYTES_MAX)
    throw new Refusal(413, "the manifest is too long to keep; use fewer segments, or shorter names");
  const file = await files.write(
    path,
    { headers, onlyIfNew, manifest: { kind: "static", sizeBytes: sizeOf(segments), etag } },
    Readable.from([stored]),
  );
  await exchange.reply(201, { etag: `"${etag}"`, ...timeHeaders(file.modifiedMs) });
}

export async function uploadObject(call: Call): Promise<void> {
  const upload = uploadIn(call);
  if (call.exchange.expectsContinue) await checkAhead(call, upload);
  const store = call.query.get("multipart-manifest") === "put" ? storeManifest : storeData;
  await call.transfer("upload", () => store(call, upload));
}
