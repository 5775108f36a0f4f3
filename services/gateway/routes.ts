import { getAccount, postAccount } from "./accounts.ts";
import { bulkDelete } from "./bulk-delete.ts";
import type { Call, Handler } from "./call.ts";
import { deleteContainer, getContainer, postContainer, putContainer } from "./containers.ts";
import { copyToDestination } from "./copies.ts";
import { getObject } from "./downloads.ts";
import type { Level } from "./metadata.ts";
import { checkOffered } from "./not-offered.ts";
import { deleteObject, postObject, putObject } from "./objects.ts";
import { Refusal } from "./refusal.ts";

const ROUTES: Record<Level, Partial<Record<string, Handler>>> = {
  account: { GET: getAccount, HEAD: getAccount, POST: postAccount },
  container: {
    GET: getContainer,
    HEAD: getContainer,
    PUT: putContainer,
    POST: postContainer,
    DELETE: deleteContainer,
  },
  object: {
    GET: getObject,
    HEAD: getObject,
    PUT: putObject,
    POST: postObject,
    DELETE: deleteObject,
    COPY: copyToDestination,
  },
};

export function route(call: Call): Promise<void> {
  const { exchange, path, query } = call;
  const { method } = exchange;
  checkOffered(call);
  if (query.has("bulk-delete") && (method === "POST" || method === "DELETE")) return bulkDelete(call);
  if (path.container === "" && path.name !== "")
    throw new Refusal(400, "the container's name is empty; remove the second slash after the account");
  const level = path.name !== "" ? "object" : path.container !== "" ? "container" : "account";
  const handler = ROUTES[level][method];
  if (handler) return handler(call);
  const allow = [...Object.keys(ROUTES[level]), "OPTIONS"].join(", ");
  if (method === "OPTIONS") return exchange.reply(200, { allow });
  throw new Refusal(405, `this ${level} takes no ${method}; use one of ${allow}`, { allow });
}
