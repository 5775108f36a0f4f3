import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import type { Entry, SealRequest, SnapshotEntry } from "../../common/contracts/mapper.ts";
import { type Attachment, isPassing } from "./attachment.ts";
import { checkNoClients, checkNotReserved, FORGOTTEN_LOSS, volumeOf } from "./checks.ts";

// What an operator, or the end of a volume's use, does to an attachment. Each change starts from the
// catalog and ends in one compare-and-swap, so it can be tried again whatever failed.

function checkUnused(attachment: Attachment, entry: Entry): void {
  checkNotReserved(entry);
  checkNoClients(attachment, entry);
}

/** Ends the live generation with all that has been answered in it, and starts the next. */
export function seal(attachment: Attachment, request: SealRequest): Promise<SnapshotEntry | undefined> {
  const { lease, context } = attachment;
  let maybeSealed = false;
  return attachment.persist(async () => {
    const excerpt = await attachment.readEntry();
    if (maybeSealed && request.snapshot !== undefined) {
      const found = await context.mapper.lookup(request.snapshot).catch(() => undefined);
      if (found?.kind === "snapshot" && found.origin === attachment.id) return found;
    }
    if (request.shrinkToBytes !== undefined) checkUnused(attachment, excerpt.entry);
    volumeOf((await attachment.attach(excerpt)).entry);
    const { plan, grant } = await attachment.drain();
    maybeSealed = true;
    const sealed = await context.mapper.seal(lease.volume!, request);
    lease.volume = sealed.volume;
    // If this fails, the cache is only colder.
    await plan.primary?.cache.freeze(grant!.owner).catch(() => undefined);
    return sealed.snapshot;
  }, false);
}

/** Runs a catalog change that makes the live generation worthless, so it needs no cache and no free space. */
function abandon(attachment: Attachment, change: (entry: Entry) => Promise<void>): Promise<void> {
  return attachment.persist(async () => {
    const { entry } = await attachment.readEntry();
    checkUnused(attachment, entry);
    attachment.dropSession();
    if (entry.kind === "volume") await attachment.lease.displaceHolder(entry, "operator");
    await change(entry);
    attachment.lease.discardCached(entry);
    attachment.refusal = attachment.obstacle = undefined;
  }, false);
}

export function rollback(attachment: Attachment, snapshotId: number): Promise<void> {
  return abandon(attachment, (entry) => attachment.context.mapper.rollback(volumeOf(entry), snapshotId));
}

export function remove(attachment: Attachment): Promise<void> {
  return abandon(attachment, (entry) => attachment.context.mapper.remove({ revision: 0, ...entry }));
}

export function acceptLoss(attachment: Attachment): Promise<void> {
  return attachment.persist(async () => {
    const volume = volumeOf((await attachment.readEntry()).entry);
    if (volume.ownership.lost !== undefined) await attachment.lease.update(FORGOTTEN_LOSS, volume);
    attachment.refusal = attachment.obstacle = undefined;
  }, false);
}

/** Fails all further I/O of this vlmcd's clients. The next attachment's fence stops what is under way. */
export function shutOut(attachment: Attachment): Promise<void> {
  return attachment.gate.change(() => {
    attachment.refusal = new ArchipelagoError(
      "busy",
      'the volume has been taken away with "vlmc unlock"; disconnect',
    );
    return Promise.resolve(attachment.dropSession());
  });
}

/** Fences the holder, wherever it is, and ends its clients' tenure. Their dirty data is kept. */
export function unlock(attachment: Attachment): Promise<void> {
  return attachment.persist(async () => {
    attachment.dropSession();
    await attachment.attach(undefined, "force").catch((error: unknown) => {
      if (!hasCode(error, "lost")) throw error;
    });
  }, false);
}

export function handover(attachment: Attachment, to: string): Promise<void> {
  const { lease, context } = attachment;
  return attachment.persist(async () => {
    const excerpt = await attachment.readEntry();
    if (to !== "") checkNotReserved(excerpt.entry);
    // The last handover's source may just have ended it.
    if (volumeOf(excerpt.entry).revision !== lease.volume?.revision) attachment.dropSession();
    const volume = volumeOf((await attachment.attach(excerpt)).entry);
    if (to === "") {
      if (lease.volume?.ownership.handover) await lease.cancelHandover();
    } else if (to === context.name) {
      throw new ArchipelagoError(
        "invalid",
        `${volume.name} is on ${to} already; name the vlmcd that it is to move to`,
      );
    } else if (attachment.clientCount === 0) {
      throw new ArchipelagoError(
        "invalid",
        `${volume.name} has no clients, so any vlmcd may serve it as it is`,
      );
    } else if ((lease.volume?.ownership.handover?.to ?? to) !== to) {
      throw new ArchipelagoError(
        "busy",
        `${volume.name} is being handed over already; cancel that with --cancel first`,
      );
    } else {
      await lease.update({ handover: { from: context.name, to } });
    }
  }, false);
}

/** Stops serving until the next I/O takes the lease back, which it cannot if other clients have come. */
export async function yieldTo(attachment: Attachment, toPartner: boolean): Promise<boolean> {
  // Clients that have yet to get the volume have no say.
  const mayYield = (): boolean =>
    toPartner || attachment.purpose !== "same-clients" || attachment.refusal !== undefined;
  if (!mayYield()) return false;
  return attachment.gate.change(() => {
    const yields = mayYield();
    if (yields) attachment.dropSession();
    return Promise.resolve(yields);
  });
}

/** Writes back and gives up the lease, unless the volume `isWanted` again by then. */
export async function release(attachment: Attachment, isWanted: () => boolean): Promise<void> {
  const { lease, context } = attachment;
  // Outside the turn, so that a new client need not wait for it.
  await attachment.session?.overlay.flush().catch((error: unknown) => {
    if (!isPassing(error)) throw error;
  });
  await attachment.persist(async () => {
    if (isWanted() || !lease.volume) return;
    const excerpt = await attachment.readEntry();
    const volume = volumeOf(excerpt.entry);
    const { lease: held, handover: pair } = volume.ownership;
    // A source whose clients have left is done. A target may be connected to again.
    const handover = pair?.from === context.name && lease.tenure !== undefined ? undefined : pair;
    const partner = pair && (pair.from === context.name ? pair.to : pair.from);
    if (held?.holder !== context.name) {
      if (handover !== pair) await lease.update({ handover }, volume);
    } else if (partner !== undefined) {
      attachment.dropSession();
      await lease.update({ handover, lease: { ...held, holder: partner } }, volume);
    } else {
      const mayBeDirty = attachment.session !== undefined || volume.ownership.unflushed !== undefined;
      const drained = mayBeDirty ? await attachment.drain() : undefined;
      const { revision } = await lease.update(
        { lease: undefined, mirror: undefined, unflushed: undefined },
        drained ? lease.volume : volume,
      );
      // After a failed write the store may hold something that is not durable, and reading its states syncs that.
      if (drained && !drained.overlay.hasFailed)
        context.released.set(volume.id, { revision, overlay: drained.overlay });
    }
    attachment.dropSession();
    lease.volume = undefined;
  }, false);
}
