import type { PageRef } from "../../common/contracts/mapper.ts";
import { revise } from "../api/store-mapper.ts";
import type { CatalogDraft } from "../catalog/catalog-view.ts";
import { pageKey } from "../maps/map-page.ts";

/**
 * Gives a hashed snapshot's new map to whatever still has its former one, so that gc can free the former
 * objects. A volume waits until nobody holds it and no cache has dirty data that names its base.
 */
export function adoptHashedMaps(draft: CatalogDraft): void {
  const entries = draft.view.entries().filter(({ keeper }) => keeper === undefined);
  const successors = new Map<string | undefined, PageRef | undefined>();
  for (const entry of entries) if (entry.kind === "snapshot") successors.set(entry.formerMap, entry.map);
  for (const entry of entries) {
    const former = pageKey(entry.map);
    if (!successors.has(former)) continue;
    const map = successors.get(former);
    if (entry.kind === "snapshot") draft.put({ ...entry, map, formerMap: former });
    else if (!(entry.ownership.lease ?? entry.ownership.unflushed ?? entry.ownership.lost))
      revise(draft, entry, { map });
  }
}
