import type { Admin, EntryInfo, VolumeOptions } from "../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../common/contracts/errors.ts";
import { cloningNameOf, nodeOfReserver } from "./names.ts";

// Changes to the catalog that may be repeated from any point.

/** A mapperd that answers now. */
export type FindAdmin = () => Promise<Admin>;

export function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, "not-found")) throw error;
}

export function lookUp(admin: Admin, name: string): Promise<EntryInfo | undefined> {
  return admin.info(name).catch(unlessMissing);
}

export async function existing(admin: Admin, name: string, kind: EntryInfo["kind"]): Promise<EntryInfo> {
  const entry = await admin.info(name);
  if (entry.kind === kind) return entry;
  throw new ArchipelagoError("not-found", `${name} is a ${entry.kind}; name a ${kind}`);
}

/** A plugin's reservation without clients is taken for that of a node that died before it could give it up. */
export async function removeUnused(admin: Admin, { name, reservedBy }: EntryInfo): Promise<void> {
  if (nodeOfReserver(reservedBy) !== undefined) await admin.unreserve(name, reservedBy).catch(unlessMissing);
  await admin.remove(name).catch(unlessMissing);
}

export async function removeCloningSnapshot(admin: Admin, clone: string): Promise<void> {
  await admin.remove(cloningNameOf(clone)).catch(unlessMissing);
}

/** Clones a snapshot, or a volume as it is now. */
export async function cloneOf(
  admin: Admin,
  source: EntryInfo,
  name: string,
  sizeBytes: number | undefined,
  options: VolumeOptions,
): Promise<EntryInfo> {
  if (source.kind === "snapshot") return admin.clone(source.name, name, sizeBytes, options);
  await removeCloningSnapshot(admin, name);
  const snapshot = await admin.snapshot(source.name, cloningNameOf(name));
  try {
    return await admin.clone(snapshot.name, name, sizeBytes, options);
  } finally {
    await removeCloningSnapshot(admin, name);
  }
}
