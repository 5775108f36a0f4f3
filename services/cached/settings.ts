import { choice, paths, size } from "../common/settings/schemas.ts";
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
