import type { Call } from "./call.ts";
import { Refusal } from "./refusal.ts";

export interface Format {
  readonly kind: "plain" | "json" | "xml";
  readonly contentType: string;
}

/** In the order of preference. */
const OFFERS = [
  ["plain", "text/plain"],
  ["json", "application/json"],
  ["xml", "application/xml"],
  ["xml", "text/xml"],
] as const;

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';

/** The most specific range that covers a type says how welcome it is. */
function qualityOf(type: string, accept: string): number {
  const ranges = accept.split(",").map((range) => range.split(";").map((part) => part.trim().toLowerCase()));
  const [match] = [type, type.replace(/\/.*/, "/*"), "*/*"].flatMap((wanted) =>
    ranges.filter(([range]) => range === wanted),
  );
  if (!match) return 0;
  return Number(match.find((part) => part.startsWith("q="))?.slice(2) ?? 1) || 0;
}

/** By the parameter `format`, or else by the Accept header. */
export function formatOf({ exchange, query }: Call): Format {
  const named = query.get("format")?.toLowerCase();
  const accept = exchange.header("accept") || "*/*";
  const qualities = OFFERS.map(([kind, type]) => (named ? Number(kind === named) : qualityOf(type, accept)));
  const best = Math.max(...qualities);
  if (best <= 0) throw new Refusal(406, "there is no such format; ask for plain, json or xml");
  const [kind, type] = OFFERS[qualities.indexOf(best)]!;
  return { kind, contentType: `${type}; charset=utf-8` };
}

/** Control characters too, since a parser would turn a line break in an attribute into a space. */
export function escapeXml(text: string): string {
  return text.replace(/[<>&"]|[^ -\uFFFD]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function xmlElements(fields: Readonly<Record<string, string | number>>): string {
  return Object.entries(fields)
    .map(([tag, value]) => `<${tag}>${escapeXml(String(value))}</${tag}>`)
    .join("");
}
