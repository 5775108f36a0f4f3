import { deleteWithSegments } from "./bulk-delete.ts";
import type { Call } from "./call.ts";
import { copyFromSource } from "./copies.ts";
import { dynamicManifestIn, objectHeaders } from "./metadata.ts";
import { Refusal } from "./refusal.ts";
import { uploadObject } from "./uploads.ts";

export function putObject(call: Call): Promise<void> {
  return call.exchange.header("x-copy-from") ? copyFromSource(call) : uploadObject(call);
}

/** Replaces the metadata. The type and the manifest stay unless they are given. */
export async function postObject({ exchange, files, path }: Call): Promise<void> {
  const former = await files.file(path);
  const manifest = dynamicManifestIn(exchange);
  if (manifest && former.manifest?.kind === "static")
    throw new Refusal(400, "this is a static large object; leave out X-Object-Manifest");
  await files.relabel(path, {
    headers: objectHeaders(exchange, {}, former.headers["content-type"]),
    manifest: manifest ?? former.manifest,
  });
  await exchange.reply(202);
}

export async function deleteObject(call: Call): Promise<void> {
  if (call.query.get("multipart-manifest") === "delete") return deleteWithSegments(call);
  await call.files.remove(call.path);
  await call.exchange.reply(204);
}
