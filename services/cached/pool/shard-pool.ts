import { existsSync, mkdirSync } from "node:fs";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { StoreIdentity } from "../../common/contracts/store.ts";
import { readBootId } from "../../common/platform/boot-id.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { CachedSettings } from "../settings.ts";
import { defaultObjectCount, hasGeometry, newPoolHeader } from "./pool.ts";
import { poolError, PoolFile, poolPath } from "./pool-file.ts";

const SHARD_BYTES_MIN = 2 ** 20;

function pathOf({ cacheDir, node }: CachedSettings, catalog: StoreIdentity, shard: number): string {
  return poolPath(cacheDir, `${catalog.storeId}/${node}/${shard}`);
}

/** Removes the pools of workers that there were before, and refuses to go on without one that is needed. */
function removeSurplusPools(settings: CachedSettings, catalog: StoreIdentity): void {
  let formerCount = settings.workers;
  while (existsSync(pathOf(settings, catalog, formerCount))) formerCount++;
  for (let shard = formerCount - 1; shard >= settings.workers; shard--) {
    const file = PoolFile.reopen(pathOf(settings, catalog, shard), readBootId());
    if (file?.pool.hasDirtySlots()) {
      file.close();
      throw new ArchipelagoError(
        "busy",
        `${file.pool.location} holds unwritten data; start with --workers ${shard + 1}, and run "vlmc cache drain ${settings.node}" first`,
      );
    }
    file?.remove();
  }
}

/** The pool that this shard had before, if that can be used; else a new one. */
export async function openShardPool(
  settings: CachedSettings,
  shard: number,
  catalog: StoreIdentity,
  log: Logger,
): Promise<PoolFile> {
  const { cacheSize, cacheObjects, cacheDir, workers } = settings;
  const sizeBytes = Math.floor(cacheSize / workers);
  if (sizeBytes < SHARD_BYTES_MIN)
    throw new ArchipelagoError(
      "invalid",
      "--cache-size leaves a worker less than 1M; raise it, or lower --workers",
    );
  const objectCount =
    cacheObjects === undefined
      ? defaultObjectCount(sizeBytes)
      : Math.max(16, Math.ceil(cacheObjects / workers));
  const header = newPoolHeader({ sizeBytes, objectCount }, readBootId(), "");
  const path = pathOf(settings, catalog, shard);
  try {
    mkdirSync(cacheDir, { recursive: true });
    if (shard === 0) removeSurplusPools(settings, catalog);
    const former = PoolFile.reopen(path, header.bootId);
    // Read under the pool's lock, so that its former process cannot have met a newer id.
    const { nextId } = await catalog.cut();
    if (former && former.pool.highestId >= nextId) {
      log.warn({ pool: path }, "the store is older than its cache, so it was restored; starting cold");
    } else if (former && (hasGeometry(former.pool.header, header) || former.pool.hasDirtySlots())) {
      if (!hasGeometry(former.pool.header, header))
        log.warn({ pool: path }, "keeping the cache's old size, since it holds unwritten data");
      former.reserve();
      return former;
    } else if (former) {
      // Records may name it, and since it had nothing dirty its successor has lost nothing.
      return former.replaceWith({ ...header, id: former.pool.header.id });
    }
    former?.remove();
    return PoolFile.create(path, header);
  } catch (error) {
    throw poolError(error, cacheDir);
  }
}
