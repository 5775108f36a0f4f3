import { CACHES, DISCOVERY_SETTINGS, type PeerLists, SYNAPSES } from "../common/settings/peer-settings.ts";
import { type DaemonSettings, NODE, TURN, listenerSettings } from "../common/settings/process-settings.ts";
import { choice, integer, path, paths, seconds, size } from "../common/settings/schemas.ts";
import type { Setting, SettingTable } from "../common/settings/setting.ts";
import { FLASH_POLICIES, type FlashPolicy } from "./flash/block-store.ts";
import { EVICTION_POLICIES, type EvictionPolicy } from "./pool/eviction.ts";

/** How `serve` and `cached` use their RAM, and the flash under it. */
export interface TierSettings {
  readonly cachePolicy: EvictionPolicy;
  readonly flash: readonly string[] | undefined;
  readonly flashSize: number | undefined;
  readonly flashPolicy: FlashPolicy;
  readonly flashBytesPerDay: number | undefined;
}

export interface CacheSettings extends TierSettings {
  /** In bytes. Only `serve` takes 0, for no cache. */
  readonly cacheSize: number;
  readonly cacheDir: string;
  readonly cacheObjects: number | undefined;
  readonly dirtyAgeSeconds: number;
}

export interface CachedSettings extends DaemonSettings, PeerLists<"synapses" | "caches">, CacheSettings {
  readonly node: string;
  readonly workers: number;
  readonly turn: string | undefined;
}

export const CACHE_BYTES_MIN = 2 ** 20;
export const CACHE_BYTES_MAX = 2 ** 40;

function flashSize(name: string, description: string): Setting<number | undefined> {
  return {
    name,
    placeholder: "SIZE",
    description,
    schema: () => size().refine((bytes) => bytes >= 2 ** 20, "give at least 1M; a bare number is MiB"),
    check: (value, { flash }) =>
      value !== undefined && !flash ? "it needs --flash; name a file or device" : undefined,
  };
}

export const TIER_SETTINGS: SettingTable<TierSettings> = {
  cachePolicy: {
    name: "cache-policy",
    placeholder: "POLICY",
    description: "what leaves RAM first: s3fifo, which resists scans, or lru",
    fallback: "s3fifo",
    schema: () => choice(EVICTION_POLICIES),
  },
  flash: {
    name: "flash",
    placeholder: "PATH",
    description: "a file or block device for clean data under the RAM cache; may be repeated",
    isList: true,
    schema: paths,
    check: (value, { cacheSize, cacheMode }) =>
      value && (cacheSize === 0 || cacheMode === "off")
        ? "it lies under the RAM cache; turn that on"
        : undefined,
  },
  flashSize: flashSize("flash-size", "how much of each to use (default: all that it has)"),
  flashPolicy: {
    name: "flash-policy",
    placeholder: "POLICY",
    description: "log, setmem for less RAM, or set for none",
    fallback: "log",
    schema: () => choice(FLASH_POLICIES),
  },
  flashBytesPerDay: flashSize(
    "flash-write-budget",
    "how much may be written to each in a day (default: no limit)",
  ),
};

export const CACHED_SETTINGS: SettingTable<CachedSettings> = {
  node: NODE,
  cacheSize: {
    name: "cache-size",
    placeholder: "SIZE",
    description: "RAM for the cache, from 1M to 1T, split among the workers",
    fallback: "1G",
    schema: () =>
      size().refine(
        (bytes) => bytes >= CACHE_BYTES_MIN && bytes <= CACHE_BYTES_MAX,
        "give a size from 1M to 1T; a bare number is MiB",
      ),
  },
  workers: {
    name: "workers",
    placeholder: "COUNT",
    description: "how many cores to use; worker N listens on the port plus N, or the socket path plus .N",
    fallback: "1",
    schema: () => integer(1, 64),
  },
  cacheDir: {
    name: "cache-dir",
    placeholder: "DIR",
    description: "a tmpfs directory for the cache's pool file",
    fallback: "/dev/shm",
    schema: path,
  },
  cacheObjects: {
    name: "cache-objects",
    placeholder: "COUNT",
    description: "how many 4 MiB objects may have data in the cache (default: by its size)",
    schema: () => integer(16, 1_048_576),
  },
  dirtyAgeSeconds: {
    name: "dirty-age",
    placeholder: "SECONDS",
    description: "how long unflushed writes wait before they are written back",
    fallback: "30",
    schema: seconds,
  },
  synapses: SYNAPSES,
  caches: CACHES,
  ...TIER_SETTINGS,
  turn: TURN,
  ...DISCOVERY_SETTINGS,
  ...listenerSettings(10900, "vlmcds and other cacheds"),
};
