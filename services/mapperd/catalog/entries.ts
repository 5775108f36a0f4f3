import type { VolumeOptions } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { VOLUME_BYTES_MAX } from "../../common/contracts/geometry.ts";
import type { SnapshotEntry, VolumeEntry } from "../../common/contracts/mapper.ts";
import type { Policy } from "../../common/contracts/policy.ts";
import type { CatalogDraft, Label } from "./catalog-view.ts";

const NOTE_LENGTH_MAX = 512;

/** Less would stall a volume on a single request. */
const LIMIT_MINIMUMS = {
  cacheQuotaBytes: [1024 * 1024, "cache quota", "bytes"],
  dirtyLimitBytes: [256 * 1024, "dirty limit", "bytes"],
  iopsLimit: [1, "IOPS limit", "request a second"],
  bytesPerSecondLimit: [64 * 1024, "bandwidth limit", "bytes a second"],
} as const;

export function checkSize(sizeBytes: number): void {
  if (Number.isSafeInteger(sizeBytes) && sizeBytes > 0 && sizeBytes <= VOLUME_BYTES_MAX) return;
  throw new ArchipelagoError(
    "invalid",
    `a volume cannot have ${sizeBytes} bytes; choose a size above 0 and up to 1 PiB`,
  );
}

const POLICY_KEYS = ["cache", "mirror", "durability", ...Object.keys(LIMIT_MINIMUMS)];

/** Sets what `set` has, returns `unset` to the default, and checks the result. */
export function changePolicy(former: Policy, set: Policy, unset: readonly string[]): Policy {
  const refuse = (message: string): never => {
    throw new ArchipelagoError("invalid", message);
  };
  for (const key of unset)
    if (!POLICY_KEYS.includes(key))
      refuse(`a policy has no ${JSON.stringify(key)}; it has ${POLICY_KEYS.join(", ")}`);
  const kept = Object.entries(former).filter(([key]) => !unset.includes(key));
  const policy = Object.fromEntries([
    ...kept,
    ...Object.entries(set).filter(([, value]) => value !== undefined),
  ]) as Policy;
  if (![undefined, "writeback", "writethrough", "off"].includes(policy.cache))
    refuse("cache must be writeback, writethrough or off");
  if (![undefined, "store", "mirror"].includes(policy.durability))
    refuse("durability must be store or mirror");
  if (policy.durability === "mirror" && policy.mirror === false)
    refuse("durability=mirror needs a mirror; set mirror=on or durability=store");
  for (const [key, [minimum, title, unit]] of Object.entries(LIMIT_MINIMUMS)) {
    const value = policy[key as keyof typeof LIMIT_MINIMUMS];
    if (value !== undefined && !(Number.isSafeInteger(value) && value >= minimum))
      refuse(`the ${title} must be at least ${minimum} ${unit}`);
  }
  return policy;
}

export function addVolume(
  draft: CatalogDraft,
  label: Label,
  sizeBytes: number,
  source?: Partial<Pick<SnapshotEntry, "id" | "family" | "map">>,
  { policy = {}, note }: VolumeOptions = {},
): VolumeEntry {
  checkSize(sizeBytes);
  if (note !== undefined && note.length > NOTE_LENGTH_MAX)
    throw new ArchipelagoError("invalid", `a note has at most ${NOTE_LENGTH_MAX} characters; shorten it`);
  const fields = draft.newEntry(label);
  return draft.put({
    ...fields,
    kind: "volume",
    sizeBytes,
    origin: source?.id,
    family: source?.family ?? fields.id,
    map: source?.map,
    generation: draft.takeId(),
    note,
    policy: changePolicy({}, policy, []),
    ownership: {},
    revision: 0,
  });
}
