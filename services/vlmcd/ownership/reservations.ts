import type { Reservation } from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import type { Entry } from "../../common/contracts/mapper.ts";
import { exportNameOf } from "../../common/contracts/reservation.ts";
import type { Attachment } from "./attachment.ts";
import { checkNoClients, checkNotReserved, FORGOTTEN_LOSS, volumeOf } from "./checks.ts";
import { randomTenure } from "./lease.ts";

// A reservation is a tenure that outlasts its clients' connections. Only those who present it get in.

/** Starts a new tenure, which no client has yet. */
async function changeTenure(attachment: Attachment, entry: Entry, reservedBy?: string): Promise<number> {
  const volume = volumeOf(entry);
  checkNoClients(attachment, volume);
  attachment.dropSession();
  await attachment.lease.displaceHolder(volume, "operator");
  const tenure = randomTenure();
  await attachment.lease.update({ reservedBy, tenure, handover: undefined }, volume);
  return tenure;
}

/** To clients that start afresh, lost writes are an ordinary power cut, unless they had been flushed. */
async function attachAfresh(attachment: Attachment, tenure: number): Promise<void> {
  try {
    await attachment.attach();
  } catch (error) {
    if (!hasCode(error, "lost")) throw error;
    const volume = volumeOf((await attachment.readEntry()).entry);
    if (volume.policy.durability === "mirror" || volume.ownership.tenure !== tenure) throw error;
    await attachment.lease.update(FORGOTTEN_LOSS, volume);
    await attachment.attach();
  }
}

/** Once it returns, the volume has been fenced against whoever had it before. */
export async function reserve(attachment: Attachment, node: string, replacing: string): Promise<Reservation> {
  const { id } = attachment;
  const tenure = await attachment.persist(async () => {
    const { entry } = await attachment.readEntry();
    const { reservedBy } = volumeOf(entry).ownership;
    if (reservedBy !== node && reservedBy !== replacing) checkNotReserved(entry);
    return changeTenure(attachment, entry, node);
  }, false);
  const blank = await attachment.persist(async () => {
    await attachAfresh(attachment, tenure);
    if (attachment.lease.volume?.ownership.tenure === tenure) return attachment.session!.overlay.isBlank();
    throw new ArchipelagoError("busy", "the volume has just been reserved again; try once more");
  }, false);
  return { exportName: exportNameOf({ id, tenure }), blank };
}

export function unreserve(attachment: Attachment, node: string): Promise<void> {
  return attachment.persist(async () => {
    const { entry } = await attachment.readEntry();
    if (entry.kind === "volume" && entry.ownership.reservedBy === node) await changeTenure(attachment, entry);
  }, false);
}
