import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Entry, Ownership, VolumeEntry } from "../../common/contracts/mapper.ts";

// What must hold before a volume is changed, or a client is let in.

export const FORGOTTEN_LOSS: Ownership = {
  lost: undefined,
  unflushed: undefined,
  primary: undefined,
  mirror: undefined,
};

export function volumeOf(entry: Entry): VolumeEntry {
  if (entry.kind === "volume") return entry;
  throw new ArchipelagoError("invalid", `${entry.name} is a snapshot, which never changes`);
}

export function checkNoClients(
  { clientCount, context }: { readonly clientCount: number; readonly context: { readonly name: string } },
  entry: Entry,
): void {
  if (clientCount === 0) return;
  const clients = clientCount === 1 ? "a client" : `${clientCount} connections`;
  throw new ArchipelagoError(
    "busy",
    `${entry.name} is in use by ${clients} of ${context.name}; disconnect first`,
  );
}

export function checkNotReserved(entry: Entry): void {
  const node = entry.kind === "volume" ? entry.ownership.reservedBy : undefined;
  if (node === undefined) return;
  throw new ArchipelagoError(
    "busy",
    `${entry.name} is reserved by ${node}; stop its pod or unmap it there, or if ${node} is gone, run "vlmc unlock --force ${entry.name}"`,
  );
}

/** Lets in the clients of the present reservation, and all others only while there is none. */
export function checkMayOpen(entry: Entry | undefined, tenure: number | undefined): asserts entry is Entry {
  if (entry && tenure === undefined) return checkNotReserved(entry);
  const ownership = entry?.kind === "volume" ? entry.ownership : undefined;
  if (ownership?.reservedBy === undefined || ownership.tenure !== tenure)
    throw new ArchipelagoError("not-found", "this reservation has ended; attach the volume anew");
}
