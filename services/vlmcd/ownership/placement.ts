import type { Entry, Ownership, Placement, VolumeEntry } from "../../common/contracts/mapper.ts";
import type { CacheShard } from "../../common/contracts/object-cache.ts";
import type { CacheMode } from "../../common/contracts/policy.ts";
import { chooseFor } from "../../common/transport/streams/rendezvous.ts";

export interface CacheDefaults {
  readonly cache: CacheMode;
  readonly mirror: boolean;
}

/** What a choice of caches depends on, besides the volume. */
export interface Surroundings {
  /** Those that can be reached. */
  readonly shards: readonly CacheShard[];
  readonly ownNode: string;
  readonly drainedNodes: readonly string[];
  /** Pools that have just failed as this volume's mirror. */
  readonly shunnedPools: readonly string[];
  readonly defaults: CacheDefaults;
  /** How many volumes this vlmcd has on a pool. */
  readonly loadOf: (pool: string) => number;
}

export interface CachePlan {
  readonly mode: CacheMode;
  readonly primary?: CacheShard | undefined;
  readonly mirror?: CacheShard | undefined;
  /** Write-back was asked for with a mirror, whether or not there is one. */
  readonly wantsMirror: boolean;
}

export const NO_CACHE: CachePlan = { mode: "off", wantsMirror: false };

export function shardOf(
  placement: Placement | undefined,
  shards: readonly CacheShard[],
): CacheShard | undefined {
  return shards.find((shard) => shard.pool === placement?.pool);
}

/** The cache that has a volume's unflushed writes: its primary, or failing that its mirror. */
export function holderOfDirtyData(
  { primary, mirror }: Ownership,
  shards: readonly CacheShard[],
): CacheShard | undefined {
  return shardOf(primary, shards) ?? shardOf(mirror, shards);
}

/** A node by `key`, and there the shard with the least to do. */
function choose(
  key: number,
  shards: readonly CacheShard[],
  { loadOf }: Surroundings,
): CacheShard | undefined {
  const node = chooseFor(key, shards, (shard) => shard.node)?.node;
  return shards.filter((shard) => shard.node === node).sort((a, b) => loadOf(a.pool) - loadOf(b.pool))[0];
}

function usableShards({ shards, drainedNodes }: Surroundings): CacheShard[] {
  return shards.filter((shard) => !drainedNodes.includes(shard.node));
}

/** The local cache, or else the one that the entry's relatives use. The one that it had is preferred, being warm. */
function choosePrimary(entry: Entry, around: Surroundings): CacheShard | undefined {
  const usable = usableShards(around);
  const local = usable.filter((shard) => shard.node === around.ownNode);
  const candidates = local.length > 0 ? local : usable;
  const former = entry.kind === "volume" ? shardOf(entry.ownership.primary, candidates) : undefined;
  return former ?? choose(entry.family, candidates, around);
}

/** The plan for a volume whose primary has been chosen. */
export function planAround(primary: CacheShard, volume: VolumeEntry, around: Surroundings): CachePlan {
  const { policy, ownership } = volume;
  if ((policy.cache ?? around.defaults.cache) !== "writeback")
    return { mode: "writethrough", primary, wantsMirror: false };
  if (!(policy.mirror ?? around.defaults.mirror)) return { mode: "writeback", primary, wantsMirror: false };
  const candidates = usableShards(around).filter(
    (shard) => shard.node !== primary.node && !around.shunnedPools.includes(shard.pool),
  );
  const mirror = shardOf(ownership.mirror, candidates) ?? choose(volume.id, candidates, around);
  return { mode: mirror ? "writeback" : "writethrough", primary, mirror, wantsMirror: true };
}

function wantsCache(entry: Entry, { defaults }: Surroundings): boolean {
  // Imports and exports pass through once, and would only push useful data out.
  return (
    entry.keeper === undefined &&
    ((entry.kind === "volume" ? entry.policy.cache : undefined) ?? defaults.cache) !== "off"
  );
}

/** The plan for an entry that has no dirty data anywhere. */
export function planFreely(entry: Entry, around: Surroundings): CachePlan {
  const primary = wantsCache(entry, around) ? choosePrimary(entry, around) : undefined;
  if (!primary) return NO_CACHE;
  return entry.kind === "volume"
    ? planAround(primary, entry, around)
    : { mode: "writethrough", primary, wantsMirror: false };
}

/** Whether a volume should leave the caches that it has. One that works is not left for a nearer one. */
export function shouldMove(plan: CachePlan, entry: Entry, around: Surroundings): boolean {
  if (!plan.primary) return planFreely(entry, around).primary !== undefined;
  const drained = (shard: CacheShard | undefined): boolean =>
    shard !== undefined && around.drainedNodes.includes(shard.node);
  if (!wantsCache(entry, around) || drained(plan.primary) || drained(plan.mirror)) return true;
  if (entry.kind === "snapshot") return false;
  const wanted = planAround(plan.primary, entry, around);
  return wanted.mode !== plan.mode || wanted.wantsMirror !== plan.wantsMirror;
}
