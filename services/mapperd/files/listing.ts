import { type Folder, LISTING_ROWS_MAX, type Query } from "../../common/contracts/files.ts";
import type { FileTable } from "./file-table.ts";
import { bytesOf, PAST_ALL, type Row, textOf } from "./rows.ts";

/** The rows whose keys start with `under`, named by the rest of their keys. */
export async function list<Kind extends Row>(
  table: FileTable,
  under: string,
  query: Query,
): Promise<((Kind & { name: string }) | Folder)[]> {
  const { reverse = false, marker, endMarker } = query;
  const limit = Math.min(query.limit ?? Infinity, LISTING_ROWS_MAX);
  const prefix = under + bytesOf(query.prefix ?? "");
  const delimiter = bytesOf(query.delimiter ?? "");
  const [above, below] = reverse ? [endMarker, marker] : [marker, endMarker];
  let low = [prefix, above ? `${under}${bytesOf(above)}\0` : prefix].sort()[1]!;
  let high = [prefix + PAST_ALL, under + (below ? bytesOf(below) : PAST_ALL)].sort()[0]!;

  const found: ((Kind & { name: string }) | Folder)[] = [];
  for (let hasSkipped = true; hasSkipped && found.length < limit;) {
    hasSkipped = false;
    for await (const [key, row] of table.between(low, high, reverse)) {
      const cut = delimiter === "" ? -1 : key.indexOf(delimiter, prefix.length);
      if (cut < 0) {
        if (found.push({ ...(row as Kind), name: textOf(key.slice(under.length)) }) === limit) break;
        continue;
      }
      const folderKey = key.slice(0, cut + delimiter.length);
      const folder = textOf(folderKey.slice(under.length));
      // A client goes on from the last name that it got, which may be a folder.
      if (folder !== marker) found.push({ folder });
      if (reverse) high = folderKey;
      else low = folderKey + PAST_ALL;
      hasSkipped = true;
      break;
    }
  }
  return found;
}
