import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";

/** Each value's path, with every type and word that it takes. */
function schemaFacts(node, path: string, definitions): string[] {
  if (node.$ref) return schemaFacts(definitions[node.$ref.split("/").at(-1)], path, definitions);
  const children = [
    ...Object.entries(node.properties ?? {}).map(([key, child]) => [`${path}.${key}`, child]),
    ...[...(node.anyOf ?? []), ...(node.oneOf ?? []), ...(node.allOf ?? [])].map((child) => [path, child]),
    [`${path}[]`, node.items],
    [`${path}.*`, node.additionalProperties],
  ].filter(([, child]) => typeof child === "object");
  return [
    ...[node.type ?? []].flat().map((type) => `${path} takes any ${type}`),
    ...(node.enum ?? []).map((word) => `${path} takes ${JSON.stringify(word)}`),
    ...children.flatMap(([childPath, child]) => schemaFacts(child, childPath, definitions)),
  ];
}

function defaultFacts(value: unknown, path: string): string[] {
  const isTable = typeof value === "object" && value !== null && !Array.isArray(value);
  if (!isTable) return [`${path} defaults to ${JSON.stringify(value)}`];
  return Object.entries(value).flatMap(([key, child]) => defaultFacts(child, `${path}.${key}`));
}

export function chartValueFacts(checkout: string): string[] {
  const read = (name: string) => parse(readFileSync(join(checkout, "helm/archipelago", name), "utf8"));
  const schema = read("values.schema.json");
  return [
    ...schemaFacts(schema, "values", schema.definitions),
    ...defaultFacts(read("values.yaml"), "values"),
  ];
}
