import { isAbsolute, resolve } from "node:path";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { VOLUME_BYTES_MAX } from "../common/contracts/geometry.ts";
import type { CapacityRange, VolumeCapability } from "../common/transport/generated/csi/csi.ts";

// Reads and checks the fields that several calls share.

export const FILESYSTEMS = ["ext4", "xfs"] as const;
export type Filesystem = (typeof FILESYSTEMS)[number];

export interface Access {
  readonly readOnly: boolean;
  /** None for a raw block device. Without a type, a filesystem is what the volume has, or else ext4. */
  readonly mount?: { readonly type: Filesystem | undefined; readonly flags: readonly string[] };
}

/** Kubernetes itself keeps a ReadWriteOncePod claim to one pod, and asks for the first of these. */
const Mode = { singleNodeWriter: 1, singleNodeReader: 2, multiNodeReader: 3 };
const READER_MODES = [Mode.singleNodeReader, Mode.multiNodeReader];

const DEFAULT_BYTES = 2 ** 30;
const SIZE_UNIT_BYTES = 4096;

export function invalid(message: string): ArchipelagoError {
  return new ArchipelagoError("invalid", message);
}

export function given<T>(value: T | undefined, field: string): T {
  const isMissing = value === undefined || value === "" || (Array.isArray(value) && value.length === 0);
  if (isMissing) throw invalid(`${field} is missing; give it`);
  return value;
}

export function pathIn(value: string, field: string): string {
  if (isAbsolute(given(value, field))) return resolve(value);
  throw invalid(`${field} is ${JSON.stringify(value)}; give an absolute path`);
}

export function accessOf(capability: VolumeCapability | undefined): Access {
  const { accessType, accessMode } = given(capability, "volume_capability");
  const { mode } = given(accessMode, "access_mode");
  if (!Object.values(Mode).includes(mode))
    throw invalid(
      "a volume has writers on one node only; use ReadWriteOnce, ReadWriteOncePod or ReadOnlyMany",
    );
  const readOnly = READER_MODES.includes(mode);
  const kind = given(accessType, "the choice between block and mount");
  if (kind.$case === "block") return { readOnly };
  const { fsType, mountFlags: flags } = kind.value;
  const type = FILESYSTEMS.find((known) => known === fsType.toLowerCase());
  if (fsType !== "" && !type)
    throw invalid(`the filesystem ${JSON.stringify(fsType)} is not offered; use ext4 or xfs`);
  return { readOnly, mount: { type, flags } };
}

export function fits(sizeBytes: number, range: CapacityRange | undefined): boolean {
  return sizeBytes >= (range?.requiredBytes ?? 0) && sizeBytes <= (range?.limitBytes || Infinity);
}

/** The size to make for a range. `leastBytes` is what the content needs. */
export function sizeIn(range: CapacityRange | undefined, leastBytes = 0): number {
  const { requiredBytes = 0, limitBytes = 0 } = range ?? {};
  if (requiredBytes < 0 || limitBytes < 0) throw invalid("a size is negative; give one above 0");
  const roomBytes = Math.floor((limitBytes || Infinity) / SIZE_UNIT_BYTES) * SIZE_UNIT_BYTES;
  const wantedBytes = Math.max(requiredBytes, leastBytes) || Math.min(DEFAULT_BYTES, roomBytes) || 1;
  const sizeBytes = Math.ceil(wantedBytes / SIZE_UNIT_BYTES) * SIZE_UNIT_BYTES;
  if (sizeBytes > VOLUME_BYTES_MAX)
    throw new ArchipelagoError("out-of-range", "a volume holds up to 1 PiB; ask for less");
  if (fits(sizeBytes, range)) return sizeBytes;
  throw new ArchipelagoError(
    "out-of-range",
    `the volume needs ${sizeBytes} bytes; raise the limit of ${limitBytes}`,
  );
}

const TOKEN_PREFIX = "after ";

/** `entries` is sorted by name. A token names the last one sent, so it outlasts changes to the list. */
export function pageOf<Entry extends { readonly name: string }>(
  entries: readonly Entry[],
  { maxEntries, startingToken }: { readonly maxEntries: number; readonly startingToken: string },
): { page: Entry[]; nextToken: string } {
  if (maxEntries < 0) throw invalid("max_entries is negative; give 0 for all");
  if (startingToken !== "" && !startingToken.startsWith(TOKEN_PREFIX))
    throw new ArchipelagoError("aborted", "the starting token is not one of ours; list again from the start");
  const rest = entries.filter(({ name }) => name > startingToken.slice(TOKEN_PREFIX.length));
  const page = rest.slice(0, maxEntries || undefined);
  return { page, nextToken: page.length < rest.length ? `${TOKEN_PREFIX}${page.at(-1)!.name}` : "" };
}
