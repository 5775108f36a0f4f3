import { join } from "node:path";
import { CHECKOUT } from "../../support/deployment.ts";
import { documentedMetrics } from "../monitoring/documented-metrics.ts";
import { chartValueFacts } from "./chart-values.ts";
import { commandLineFacts } from "./command-line.ts";
import { deviceJsonFacts, jsonFacts } from "./json-output.ts";

/** A folder for each release, with a file of facts for each of its interfaces, and its protos. */
export const RELEASES = join(import.meta.dirname, "releases");
export const BUF = join(CHECKOUT, "node_modules/.bin/buf");

function metricFacts(checkout: string): string[] {
  return documentedMetrics(checkout).flatMap(({ name, shape: [type, ...labels], roles }) => [
    `archipelago_${name} is a ${type} with the labels {${labels.join()}}`,
    ...roles.map((role) => `archipelago_${name} comes from ${role}`),
  ]);
}

/** What a program may rely on in a built checkout, as lines of text. A release may only add to them. */
export const INTERFACES = {
  "command-line": commandLineFacts,
  "json-output": jsonFacts,
  "json-output-of-devices": deviceJsonFacts,
  metrics: metricFacts,
  "chart-values": chartValueFacts,
};
