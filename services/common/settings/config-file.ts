import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { LineCounter, isAlias, isMap, isNode, isScalar, isSeq, parseDocument } from "yaml";
import { ArchipelagoError } from "../contracts/errors.ts";
import { fileError } from "../platform/file-error.ts";
import type { Given } from "./setting.ts";
import { decodeText } from "./text-file.ts";

function readText(path: string): string {
  try {
    // A line copied from a web page may have a no-break space after its key, which YAML takes for text.
    return decodeText(readFileSync(path), path).replace(/^([\w-]+:)\u00A0/gm, "$1 ");
  } catch (error) {
    throw fileError(`read the settings file ${path}`, error);
  }
}

function adviceFor(key: string, knownKeys: readonly string[]): string {
  const letters = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, "");
  const meant = knownKeys.find((known) => letters(known) === letters(key));
  return meant ? `write it as ${meant}` : `the keys are ${knownKeys.join(", ")}`;
}

/** The values of a flat YAML mapping, as they were typed, so that they mean what they would in a flag. */
export function readConfigFile(
  path: string,
  knownKeys: readonly string[],
  listKeys: readonly string[] = [],
): Map<string, Given> {
  const lineCounter = new LineCounter();
  const document = parseDocument(readText(path), { lineCounter, prettyErrors: false, uniqueKeys: false });
  const placeOf = (offset = 0): string => `${path}, line ${lineCounter.linePos(offset).line}`;
  const refusal = (place: string, message: string): Error =>
    new ArchipelagoError("invalid", `${place}: ${message}`);

  const [flaw] = document.errors;
  if (flaw) {
    const message = flaw.code === "MULTIPLE_DOCS" ? "a second document starts here" : flaw.message;
    throw refusal(placeOf(flaw.pos[0]), `${message}; write one "key: value" on each line`);
  }
  const values = new Map<string, Given>();
  const { contents } = document;
  if (contents === null || (isScalar(contents) && contents.value === null)) return values;
  if (!isMap(contents)) {
    throw refusal(
      placeOf(contents.range[0]),
      'write one "key: value" on each line, such as "cache-size: 1G"',
    );
  }

  for (const pair of contents.items) {
    const key = String(pair.key).trim();
    const place = placeOf(isNode(pair.key) ? pair.key.range[0] : 0);
    const node = isAlias(pair.value) ? pair.value.resolve(document) : pair.value;
    if (!knownKeys.includes(key)) {
      throw refusal(place, `unknown key ${JSON.stringify(key)}; ${adviceFor(key, knownKeys)}`);
    }
    if (values.has(key)) throw refusal(place, `${key} is set twice; remove one of them`);
    const items = isSeq(node) && listKeys.includes(key) && node.items.length > 0 ? node.items : [node];
    const text = items
      .map((item) => {
        if (isScalar(item) && item.value !== null) return (item.source ?? "").trim();
        throw refusal(place, `${key} needs one value; give it one, or remove the key`);
      })
      .join("\n");
    values.set(key, { text, origin: `${key} in ${place}`, directory: dirname(resolve(path)) });
  }
  return values;
}
