import type { Call } from "./call.ts";
import { listObjects } from "./listings.ts";
import { changesIn, timeHeaders } from "./metadata.ts";

export async function getContainer(call: Call): Promise<void> {
  const info = await call.files.container(call.path);
  const headers = {
    ...info.headers,
    ...timeHeaders(info.modifiedMs),
    "x-container-object-count": String(info.fileCount),
    "x-container-bytes-used": String(info.usedBytes),
  };
  await (call.exchange.method === "HEAD" ? call.exchange.reply(204, headers) : listObjects(call, headers));
}

export async function putContainer({ exchange, files, path }: Call): Promise<void> {
  const isNew = await files.changeContainer(path, changesIn(exchange, "container"), true);
  await exchange.reply(isNew ? 201 : 202);
}

export async function postContainer({ exchange, files, path }: Call): Promise<void> {
  await files.changeContainer(path, changesIn(exchange, "container"), false);
  await exchange.reply(204);
}

export async function deleteContainer({ exchange, files, path }: Call): Promise<void> {
  await files.removeContainer(path);
  await exchange.reply(204);
}
