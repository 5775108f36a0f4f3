import { mkdirSync } from "node:fs";
import type { Blocker } from "../../blocker/blocker.ts";
import { watchStore } from "../../blocker/metrics.ts";
import { locationOf } from "../../blocker/settings.ts";
import { openStore } from "../../blocker/stores.ts";
import type { FlashTier } from "../../cached/flash/flash-tier.ts";
import { claimAllFlash, openFlash } from "../../cached/flash/open-flash.ts";
import { watchCache } from "../../cached/metrics.ts";
import { removeAbandonedPools } from "../../cached/pool/abandoned-pools.ts";
import {
  defaultObjectCount,
  hasGeometry,
  newPoolHeader,
  type Pool,
  type PoolGeometry,
} from "../../cached/pool/pool.ts";
import { poolError, PoolFile, poolPath } from "../../cached/pool/pool-file.ts";
import type { Address } from "../../common/contracts/address.ts";
import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import { addHealthAndReflection, startMonitored } from "../../common/daemon/monitored.ts";
import { rpcServerFor } from "../../common/daemon/network.ts";
import { watchFailovers } from "../../common/monitoring/watch-links.ts";
import { readBootId } from "../../common/platform/boot-id.ts";
import type { Logger } from "../../common/platform/log.ts";
import { AdminServiceService } from "../../common/transport/generated/archipelago/v1/admin.ts";
import { hasGateway } from "../../gateway/settings.ts";
import { addAdminService } from "../../mapperd/api/admin-service.ts";
import { Catalog } from "../../mapperd/catalog/catalog.ts";
import { watchCatalog } from "../../mapperd/metrics.ts";
import { watchVolumes } from "../../vlmcd/metrics.ts";
import { nbdServerFor } from "../../vlmcd/nbd/listener.ts";
import type { ServeSettings } from "./settings.ts";
import { type Stack, startStack } from "./stack.ts";

export interface RunningServer {
  readonly nbd: Address;
  readonly api: Address;
  readonly swift: Address | undefined;
  /** Lets clients' requests finish, writes everything back, and closes. */
  stop(): Promise<void>;
}

/** What the steps of a start share. */
interface Context {
  readonly settings: ServeSettings;
  readonly store: Blocker;
  readonly catalog: Catalog;
  readonly bootId: string;
  readonly log: Logger;
}

function stackOn(pool: Pool | undefined, { settings, ...parts }: Context, flash?: FlashTier): Promise<Stack> {
  const wantsWriteBack = settings.cacheMode === "writeback" && settings.cacheSize > 0;
  const mode = wantsWriteBack ? "writeback" : "writethrough";
  return startStack({
    ...parts,
    cache: pool && {
      pool,
      mode,
      flash,
      policy: settings.cachePolicy,
      dirtyAgeMs: settings.dirtyAgeSeconds * 1000,
    },
    gcIntervalMs: settings.gcIntervalSeconds * 1000,
  });
}

function wantedGeometry({ cacheSize, cacheMode, cacheObjects }: ServeSettings): PoolGeometry | undefined {
  if (cacheSize === 0 || cacheMode === "off") return undefined;
  return { sizeBytes: cacheSize, objectCount: cacheObjects ?? defaultObjectCount(cacheSize) };
}

/** The pool that the last run left, if it may still be used. One of another size is written back and removed. */
async function reopenPool(path: string, context: Context): Promise<PoolFile | undefined> {
  const { settings, catalog, bootId, log } = context;
  const file = PoolFile.reopen(path, bootId);
  if (!file) return undefined;
  const { pool } = file;
  const wanted = wantedGeometry(settings);
  if (pool.highestId >= (await catalog.cut()).nextId) {
    log.warn({ pool: path }, "the store is older than its cache, so it was restored; starting cold");
  } else if (hasGeometry(pool.header, wanted)) {
    return file;
  } else {
    const failure = await (await stackOn(pool, context)).close().then(() => undefined, toArchipelagoError);
    // After a failure, records may still name the pool.
    if (failure ?? pool.hasDirtySlots()) {
      log.error(
        { error: failure?.message },
        "keeping the cache's old size, since its data cannot be written back yet",
      );
      return file;
    }
  }
  file.remove();
  return undefined;
}

async function openPool(context: Context): Promise<PoolFile | undefined> {
  const { settings, store, catalog, bootId, log } = context;
  const path = poolPath(settings.cacheDir, `${catalog.storeId}/${await store.identity()}`);
  const location = locationOf(settings);
  const directory = location.kind === "rados" ? "" : location.directory;
  const geometry = wantedGeometry(settings);
  try {
    if (geometry) {
      mkdirSync(settings.cacheDir, { recursive: true });
      removeAbandonedPools(settings.cacheDir, bootId, log);
    }
    const reopened = await reopenPool(path, context);
    reopened?.reserve();
    return reopened ?? (geometry && PoolFile.create(path, newPoolHeader(geometry, bootId, directory)));
  } catch (error) {
    throw poolError(error, settings.cacheDir);
  }
}

/** Runs vlmcd, mapperd, cached and a blocker in this process. */
export function startServer(settings: ServeSettings, log: Logger): Promise<RunningServer> {
  return startMonitored("serve", settings, log, async (undo, monitor) => {
    // Only if it is wanted, since its code takes memory.
    const swift = hasGateway(settings) ? await import("../../gateway/assembly.ts") : undefined;
    const serveFiles = await swift?.prepareGateway(settings, undo, log, monitor);
    const store = await openStore(settings, log);
    undo.push(() => store.close(), monitor.watch(watchStore(store)));
    await store.hold("exclusive");
    const bootId = readBootId();
    const context = { settings, store, catalog: await Catalog.open(store), bootId, log };

    const file = await openPool(context);
    // Until then, records may name the pool.
    let isReleased = false;
    if (file) {
      const isNeeded = (): boolean => !isReleased || file.pool.hasDirtySlots();
      undo.push(() => (settings.keepCache || isNeeded() ? file.close() : file.remove()));
      void file.populate();
    }

    const share = { places: await claimAllFlash(settings, 1, undo), worker: 0, workers: 1 };
    const flash = await openFlash(settings, share, context, undo);
    const stack = await stackOn(file?.pool, context, flash);
    undo.push(
      monitor.watch(
        watchCatalog(context.catalog),
        watchVolumes(stack.volumes),
        watchFailovers("volume", stack.volumes),
        ...(stack.cache ? [watchCache(stack.cache, flash)] : []),
      ),
    );
    undo.push(async () => {
      await stack.close().catch((error: unknown) => {
        const { code, message } = toArchipelagoError(error);
        const kept = file?.pool.hasDirtySlots() ? `; the data is kept in ${file.pool.location}` : "";
        throw new ArchipelagoError(
          code,
          `cannot write back (${message})${kept}. Mend the store and start again before a reboot`,
        );
      });
      isReleased = true;
    });

    const nbdServer = nbdServerFor(settings, stack.volumes, undo, log);
    const apiServer = rpcServerFor(settings, undo, log);
    addAdminService(apiServer, stack.admin);
    addHealthAndReflection(apiServer, monitor, AdminServiceService.list);
    return {
      nbd: await nbdServer.listen(settings.nbd),
      api: await apiServer.listen(settings.api),
      swift: await serveFiles?.(stack.files),
    };
  });
}
