import { Refusal } from "./refusal.ts";

export interface Range {
  readonly offset: number;
  readonly length: number;
}

const RANGES_MAX = 50;

/** The parts that a Range header asks for. One that cannot be read asks for nothing, as HTTP prescribes. */
export function parseRanges(header: string | undefined, sizeBytes: number): Range[] | undefined {
  const specs = /^bytes\s*=(.*)$/i.exec(header ?? "")?.[1]?.split(",") ?? [];
  const ranges: Range[] = [];
  for (const spec of specs) {
    const [, first = "", last = ""] = /^(\d*)-(\d*)$/.exec(spec.trim()) ?? [];
    if (first === "" ? last === "" : last !== "" && Number(last) < Number(first)) return undefined;
    // The end of an empty object is all of it, which no Content-Range can say.
    if (first === "" && sizeBytes === 0 && Number(last) > 0) return undefined;
    const offset = first === "" ? Math.max(0, sizeBytes - Number(last)) : Number(first);
    const end = first === "" || last === "" ? sizeBytes : Math.min(sizeBytes, Number(last) + 1);
    if (offset < end) ranges.push({ offset, length: end - offset });
  }
  if (specs.length === 0) return undefined;
  if (ranges.length > 0 && ranges.length <= RANGES_MAX) return ranges;
  throw new Refusal(416, `ask for 1 to ${RANGES_MAX} ranges within the object's ${sizeBytes} bytes`, {
    "content-range": `bytes */${sizeBytes}`,
  });
}

export function contentRange({ offset, length }: Range, sizeBytes: number): string {
  return `bytes ${offset}-${offset + length - 1}/${sizeBytes}`;
}
