export type CacheMode = "writeback" | "writethrough" | "off";

/** A volume's own settings. One that is left out takes the server's default, or has no limit. */
export interface Policy {
  readonly cache?: CacheMode | undefined;
  /** Whether write-back needs a second cache node. */
  readonly mirror?: boolean | undefined;
  /** With `mirror`, a flush is answered once two caches have the data, and power loss at both loses it. */
  readonly durability?: "store" | "mirror" | undefined;
  readonly cacheQuotaBytes?: number | undefined;
  readonly dirtyLimitBytes?: number | undefined;
  readonly iopsLimit?: number | undefined;
  readonly bytesPerSecondLimit?: number | undefined;
}
