import { STORE_SETTINGS, type StoreSettings } from "../../blocker/settings.ts";
import {
  CACHED_SETTINGS,
  CACHE_BYTES_MAX,
  CACHE_BYTES_MIN,
  type CacheSettings,
  TIER_SETTINGS,
} from "../../cached/settings.ts";
import type { Address } from "../../common/contracts/address.ts";
import { DEFAULT_API_ADDRESS } from "../../common/settings/defaults.ts";
import { PROCESS_SETTINGS, type ProcessSettings } from "../../common/settings/process-settings.ts";
import { address, size, toggle } from "../../common/settings/schemas.ts";
import type { SettingTable } from "../../common/settings/setting.ts";
import type { Sources } from "../../common/settings/sources.ts";
import { SWIFT_SETTINGS, type SwiftSettings } from "../../gateway/settings.ts";
import { MAPPERD_SETTINGS, type MapperdSettings } from "../../mapperd/settings.ts";
import { NBD_SETTINGS, type NbdSettings, VLMCD_SETTINGS, type VlmcdSettings } from "../../vlmcd/settings.ts";
import { loadSettings } from "../load-settings.ts";

export interface ServeSettings
  extends
    ProcessSettings,
    NbdSettings,
    StoreSettings,
    CacheSettings,
    SwiftSettings,
    Pick<VlmcdSettings, "cacheMode">,
    Pick<MapperdSettings, "gcIntervalSeconds"> {
  readonly api: Address;
  readonly keepCache: boolean;
}

const { cacheDir, cacheObjects, dirtyAgeSeconds } = CACHED_SETTINGS;

export const SERVE_SETTINGS: SettingTable<ServeSettings> = {
  ...STORE_SETTINGS,
  ...NBD_SETTINGS,
  api: {
    name: "api",
    placeholder: "ADDR",
    description: "where vlmc connects: unix:PATH or HOST:PORT",
    fallback: DEFAULT_API_ADDRESS,
    schema: address,
  },
  cacheSize: {
    ...CACHED_SETTINGS.cacheSize,
    description: "RAM for the cache, from 1M to 1T; 0 turns it off",

    schema: () =>
      size().refine(
        (bytes) => bytes === 0 || (bytes >= CACHE_BYTES_MIN && bytes <= CACHE_BYTES_MAX),
        "give a size from 1M to 1T, or 0 for no cache; a bare number is MiB",
      ),
  },
  cacheMode: { ...VLMCD_SETTINGS.cacheMode, description: "writeback, writethrough or off" },
  cacheDir,
  cacheObjects,
  keepCache: {
    name: "keep-cache",
    description: "leave the pool file on exit, so that the next start is warm",
    fallback: "true",
    schema: toggle,
  },
  ...TIER_SETTINGS,
  dirtyAgeSeconds,
  gcIntervalSeconds: MAPPERD_SETTINGS.gcIntervalSeconds,
  ...SWIFT_SETTINGS,
  ...PROCESS_SETTINGS,
};

export function loadServeSettings(sources: Sources): ServeSettings {
  return loadSettings(SERVE_SETTINGS, sources);
}
