import { type Headers, type Manifest, NAME_BYTES_MAX } from "../common/contracts/files.ts";
import type { Exchange } from "./exchange.ts";
import { fromWire, percentDecode, percentEncode, splitAt } from "./names.ts";
import { Refusal } from "./refusal.ts";

export type Level = "account" | "container" | "object";

export const DEFAULT_CONTENT_TYPE = "application/octet-stream";

/** Besides its own metadata, an object keeps these. */
const OBJECT_HEADERS = new Set([
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
  "x-robots-tag",
]);

/** The headers that a request sets. One that it removes is empty. */
export function changesIn(exchange: Exchange, level: Level): Headers {
  const [setting, removing] = [`x-${level}-meta-`, `x-remove-${level}-meta-`];
  const changes: Record<string, string> = {};
  for (const name of exchange.headerNames) {
    if (name === setting) throw new Refusal(400, `a header is named just ${setting}; add the item's name`);
    if (name.startsWith(removing)) changes[setting + name.slice(removing.length)] = "";
    else if (name.startsWith(setting) || (level === "object" && OBJECT_HEADERS.has(name)))
      changes[name] ??= fromWire(exchange.header(name)!, `the value of ${name}`);
  }
  return changes;
}

/** An object's headers: those of the request, over `kept`. */
export function givenHeaders(exchange: Exchange, kept: Headers = {}): Headers {
  const all = Object.entries({ ...kept, ...changesIn(exchange, "object") });
  return Object.fromEntries(all.filter(([, value]) => value !== ""));
}

/** The same for a new object, which always has a type. */
export function objectHeaders(exchange: Exchange, kept: Headers, formerType = DEFAULT_CONTENT_TYPE): Headers {
  return { "content-type": formerType, ...givenHeaders(exchange, kept) };
}

export function dynamicManifestIn(exchange: Exchange): Manifest | undefined {
  const text = exchange.header("x-object-manifest");
  if (!text) return undefined;
  const path = percentDecode(text, "X-Object-Manifest");
  const [container, prefix] = splitAt("/", path);
  if (container === "" || !path.includes("/"))
    throw new Refusal(400, "X-Object-Manifest names no segments; write CONTAINER/PREFIX");
  if (
    Buffer.byteLength(container) > NAME_BYTES_MAX.container ||
    Buffer.byteLength(prefix) > NAME_BYTES_MAX.name
  ) {
    throw new Refusal(
      400,
      `X-Object-Manifest is too long; keep to ${NAME_BYTES_MAX.container} bytes for the container and ${NAME_BYTES_MAX.name} for the prefix`,
    );
  }
  return { kind: "dynamic", container, prefix };
}

export function manifestHeaders(manifest: Manifest | undefined): Headers {
  if (!manifest) return {};
  if (manifest.kind === "static") return { "x-static-large-object": "True" };
  return { "x-object-manifest": percentEncode(`${manifest.container}/${manifest.prefix}`) };
}

export function timeHeaders(modifiedMs: number): Headers {
  return {
    "last-modified": new Date(modifiedMs).toUTCString(),
    "x-timestamp": (modifiedMs / 1000).toFixed(5),
  };
}
