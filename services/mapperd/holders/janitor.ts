import type { Entry } from "../../common/contracts/mapper.ts";
import type { CacheDirectory } from "../../common/contracts/object-cache.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Holders } from "./holders.ts";

/** A holder that has been away for this long has its volumes written back by another. Its clients may still return. */
export const ABANDONED_MS = 15_000;
const RECONCILE_WIDTH = 4;

/** Drops dirty data that no volume wants any more: that of replaced primaries and mirrors, and of removed volumes. */
export async function sweepCaches(caches: CacheDirectory, catalog: Catalog): Promise<void> {
  await Promise.all(
    caches.shards().map(async ({ pool, cache }) => {
      // Asked first, so that the catalog is at least as new as any epoch that the cache names.
      const statuses = await cache.dirtyStatuses();
      if (statuses.length === 0) return;
      const volumes = (await catalog.read()).entries().filter((entry) => entry.kind === "volume");
      const ownerships = new Map(volumes.map(({ generation, ownership }) => [generation, ownership]));
      for (const status of statuses) {
        const { primary, mirror, lease, unflushed } = ownerships.get(status.generation) ?? {};
        const isNeeded =
          (lease ?? unflushed) !== undefined && (primary?.pool === pool || mirror?.pool === pool);
        // A mirror that is being filled is not in the record yet, but has the present epoch.
        if (!isNeeded && lease?.epoch !== status.epoch) await cache.discard(status);
      }
    }),
  );
}

/** Has volumes written back and let go that are leased to a vlmcd that is gone, or that has forgotten them. */
export async function reconcileAbandoned(holders: Holders, catalog: Catalog, log: Logger): Promise<void> {
  const { entries } = await catalog.cut();
  const attached = new Set((await holders.attachments()).map(({ id, vlmcd }) => `${vlmcd}/${id}`));
  const isAbandoned = (entry: Entry): boolean => {
    if (entry.kind === "snapshot" || entry.keeper !== undefined) return false;
    const { lease, unflushed, lost } = entry.ownership;
    // A lost volume recovers by itself if its pool turns up.
    if (!lease) return unflushed !== undefined || lost !== undefined;
    const link = holders.links.find(({ name }) => name === lease.holder);
    if (link?.client) return !attached.has(`${lease.holder}/${entry.id}`);
    return performance.now() - (link?.outage?.sinceMs ?? -Infinity) > ABANDONED_MS;
  };
  await forEachConcurrently(entries.filter(isAbandoned), RECONCILE_WIDTH, ({ id, name }) =>
    holders
      .reconcile(id)
      .catch((error: unknown) => log.debug({ volume: name, err: error }, "cannot reconcile a volume yet")),
  );
}
