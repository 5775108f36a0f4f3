import { run } from "../../support/child.ts";

const HOLE_AND_ZERO = 3;

/** The ranges that `nbdinfo --map` does not report as holes. It merges neighbours itself. */
export async function allocatedRanges(uri: string): Promise<{ offset: number; length: number }[]> {
  return JSON.parse(await run("nbdinfo", "--map", "--json", uri))
    .filter(({ type }) => type !== HOLE_AND_ZERO)
    .map(({ offset, length }) => ({ offset, length }));
}
