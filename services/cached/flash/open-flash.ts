import type { ObjectStore } from "../../common/contracts/object-store.ts";
import type { StoreIdentity } from "../../common/contracts/store.ts";
import type { UndoSteps } from "../../common/platform/lifecycle.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { TierSettings } from "../settings.ts";
import type { ClaimedFlash } from "./flash-path.ts";
import type { FlashTier } from "./flash-tier.ts";

// The tier's code is loaded only by a process that has flash.

export type FlashPlace = Omit<ClaimedFlash, "release">;

/** One worker's share of the process's flash. */
export interface FlashShare {
  readonly places: readonly FlashPlace[];
  readonly worker: number;
  readonly workers: number;
}

export async function claimAllFlash(
  settings: TierSettings,
  workers: number,
  undo: UndoSteps,
): Promise<FlashPlace[]> {
  if (!settings.flash) return [];
  const { claimFlash } = await import("./flash-path.ts");
  return settings.flash.map((path) => {
    const claimed = claimFlash(path, settings.flashSize, workers);
    undo.push(() => claimed.release());
    return { path, sizeBytes: claimed.sizeBytes, failure: claimed.failure };
  });
}

/** `undo` saves its index, so the cache above it must be closed by a later step. */
export async function openFlash(
  { flashPolicy: policy, flashBytesPerDay }: TierSettings,
  { places, worker, workers }: FlashShare,
  {
    store,
    catalog,
    log,
  }: { readonly store: ObjectStore; readonly catalog: StoreIdentity; readonly log: Logger },
  undo: UndoSteps,
): Promise<FlashTier | undefined> {
  if (places.length === 0) return undefined;
  const { rangeOf } = await import("./flash-path.ts");
  const { failedDevice } = await import("./device.ts");
  const { DirectDevice } = await import("./direct-device.ts");
  const { FlashTier } = await import("./flash-tier.ts");
  const devices = places.map((place) => {
    if (place.failure !== undefined) return failedDevice(`${place.path}: ${place.failure}`);
    const device = new DirectDevice(rangeOf(place, worker, workers));
    undo.push(() => device.close());
    if (!device.isDirect)
      log.warn({ path: place.path }, "this flash has no direct I/O, so RAM will hold a second copy");
    return device;
  });
  const { nextId } = await catalog.cut();
  const budgetBytesPerDay = flashBytesPerDay && flashBytesPerDay / workers;
  // The share is part of the name, since a range that has moved would meet another worker's checkpoint.
  const storeId = `${catalog.storeId} ${worker}/${workers}`;
  const tier = await FlashTier.open(store, { devices, policy, budgetBytesPerDay, storeId, nextId, log });
  undo.push(() => tier.close());
  return tier;
}
