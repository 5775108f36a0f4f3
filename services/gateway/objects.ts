import { deleteWithSegments } from "./bulk-delete.ts";
import type { Call } from "./call.ts";
import { copyFromSource } from "./copies.ts";
import { dynamicManifestIn, givenHeaders } from "./metadata.ts";
import { uploadObject } from "./uploads.ts";

export function putObject(call: Call): Promise<void> {
  return call.exchange.header("x-copy-from") ? copyFromSource(call) : uploadObject(call);
}

/** Replaces the metadata. The type and the manifest stay unless they are given. */
export async function postObject({ exchange, files, path }: Call): Promise<void> {
  await files.relabel(path, { headers: givenHeaders(exchange), manifest: dynamicManifestIn(exchange) });
  await exchange.reply(202);
}

export async function deleteObject(call: Call): Promise<void> {
  if (call.query.get("multipart-manifest") === "delete") return deleteWithSegments(call);
  await call.files.remove(call.path);
  await call.exchange.reply(204);
}
