import type { Call } from "./call.ts";
import { Refusal } from "./refusal.ts";

const CONDITIONS = "conditions on a change, other than If-None-Match: * on an upload";

const HEADERS: readonly (readonly [RegExp, string])[] = [
  [/^x-(container-(read|write)|account-access-control)$/, "access control lists"],
  [/^x-delete-(at|after)$/, "objects that expire"],
  [/^x-(versions-(location|enabled)|history-location)$/, "versioning"],
  [/^x-symlink-target/, "symlinks"],
  [/^x-container-sync-/, "container synchronisation"],
  [/^x-storage-policy$/, "storage policies"],
  [/^x-detect-content-type$/, "detection of content types"],
  // A client that resumes an upload sends only the rest, which would replace the whole object.
  [/^content-range$/, "uploads of a range"],
  // These look like plain metadata, which would be stored and have no effect.
  [/^x-(account|container)-meta-temp-url-key/, "temporary URLs"],
  [/^x-(account|container)-(meta-)?quota-/, "quotas"],
  [/^x-container-meta-web-/, "static web sites"],
  [/^x-container-meta-access-control-/, "CORS"],
  // The store could not check them in one step with the change.
  [/^if-(match|unmodified-since)$/, CONDITIONS],
];

const PARAMETERS: Readonly<Record<string, string>> = {
  "extract-archive": "extraction of archives",
  "part-number": "downloads by part number",
  "version-id": "versioning",
  versions: "versioning",
};

/** Not 501, which clients take for a passing fault and repeat. */
export function notOffered(feature: string, culprit: string): Refusal {
  return new Refusal(400, `this gateway does not offer ${feature}; leave out ${culprit}`);
}

/** Refuses a request that counts on something which would not happen. Turning a feature off is fine. */
export function checkOffered({ exchange, path, query }: Call): void {
  for (const [name, feature] of Object.entries(PARAMETERS)) {
    if (query.has(name)) throw notOffered(feature, `the parameter ${name}`);
  }
  if (exchange.method === "GET" || exchange.method === "HEAD") return;
  if (exchange.header("if-none-match") && (exchange.method !== "PUT" || path.name === ""))
    throw notOffered(CONDITIONS, "the header if-none-match");
  for (const name of exchange.headerNames) {
    const [, feature] = HEADERS.find(([pattern]) => pattern.test(name)) ?? [];
    if (feature && !/^(false)?$/i.test(exchange.header(name)!))
      throw notOffered(feature, `the header ${name}`);
  }
}
