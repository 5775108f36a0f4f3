import type { Call } from "./call.ts";
import { listContainers } from "./listings.ts";
import { changesIn } from "./metadata.ts";

export async function getAccount(call: Call): Promise<void> {
  const info = await call.files.account(call.path.account);
  const headers = {
    ...info.headers,
    "x-account-container-count": String(info.containerCount),
    "x-account-object-count": String(info.fileCount),
    "x-account-bytes-used": String(info.usedBytes),
  };
  await (call.exchange.method === "HEAD" ? call.exchange.reply(204, headers) : listContainers(call, headers));
}

export async function postAccount({ exchange, files, path }: Call): Promise<void> {
  await files.changeAccount(path.account, changesIn(exchange, "account"));
  await exchange.reply(204);
}
