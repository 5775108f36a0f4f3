import { ArchipelagoError } from "../contracts/errors.ts";

/** By the byte-order mark, or else by the zero half of a first ASCII character, as YAML prescribes. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return "utf-8";
}

/** Decodes UTF-8 or UTF-16 into text without a byte-order mark, whose lines end in LF. */
export function decodeText(bytes: Uint8Array, path: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
  // A legacy code page cannot be told from another, and a guess could name the wrong directory.
  const badLine = text.split("\n").findIndex((line) => line.includes("\uFFFD") || line.includes("\0"));
  if (badLine === -1) return text;
  throw new ArchipelagoError(
    "invalid",
    `${path}, line ${badLine + 1}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`,
  );
}
