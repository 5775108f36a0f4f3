import type { FilePath } from "../common/contracts/files.ts";
import type { Call } from "./call.ts";
import { dynamicManifestIn, objectHeaders, timeHeaders } from "./metadata.ts";
import { ACCOUNT_PREFIX, isTrue, objectIn, percentDecode, percentEncode } from "./names.ts";
import { notOffered } from "./not-offered.ts";
import { Refusal } from "./refusal.ts";

/** The object that a header names. Its companion HEADER-Account may only name the caller's own. */
function otherEnd({ exchange, path: { account } }: Call, header: string): FilePath {
  const named = exchange.header(`${header}-account`);
  if (named && percentDecode(named, `${header}-account`) !== ACCOUNT_PREFIX + account)
    throw new Refusal(403, "a copy stays within one account; download the object and upload it");
  return objectIn(account, percentDecode(exchange.header(header) ?? "", header), `the header ${header}`);
}

async function copy({ exchange, files, query, transfer }: Call, from: FilePath, to: FilePath): Promise<void> {
  if (Number(exchange.header("content-length")) > 0) throw new Refusal(400, "a copy has no body; send none");
  for (const name of ["range", "if-none-match", "if-modified-since"]) {
    if (exchange.header(name)) throw notOffered("partial or conditional copies", `the header ${name}`);
  }
  if (dynamicManifestIn(exchange)) throw notOffered("a new manifest on a copy", "X-Object-Manifest");
  const isWhole = query.get("multipart-manifest") !== "get";
  await transfer("upload", async () => {
    const source = await files.file(from);
    const kept = isTrue(exchange.header("x-fresh-metadata")) ? {} : source.headers;
    const headers = objectHeaders(exchange, kept, source.headers["content-type"]);
    const made = await files.copy(from, to, { headers }, isWhole);
    await exchange.reply(201, {
      etag: made.manifest?.kind === "static" ? `"${made.manifest.etag}"` : made.md5,
      ...timeHeaders(made.modifiedMs),
      "x-copied-from": percentEncode(`${from.container}/${from.name}`),
      "x-copied-from-account": ACCOUNT_PREFIX + from.account,
      "x-copied-from-last-modified": new Date(source.modifiedMs).toUTCString(),
    });
  });
}

export function copyToDestination(call: Call): Promise<void> {
  return copy(call, call.path, otherEnd(call, "destination"));
}

export function copyFromSource(call: Call): Promise<void> {
  return copy(call, otherEnd(call, "x-copy-from"), call.path);
}
