import type { Reservation } from "../common/contracts/admin.ts";
import type {
  BlockDevice,
  DeviceClient,
  DeviceDirectory,
  DeviceInfo,
} from "../common/contracts/block-device.ts";
import { hasCode, toArchipelagoError } from "../common/contracts/errors.ts";
import type { Entry, SealRequest, SnapshotEntry } from "../common/contracts/mapper.ts";
import type { DirtyStatus } from "../common/contracts/object-cache.ts";
import { ticketIn } from "../common/contracts/reservation.ts";
import type { AttachmentStatus, VolumeHolder } from "../common/contracts/volume-host.ts";
import { awaitBriefly } from "../common/monitoring/probe.ts";
import { forEachConcurrently, repeat, settleAll } from "../common/platform/concurrency.ts";
import { Signal } from "../common/platform/signal.ts";
import { releasedVolumes, type VlmcdContext, type VlmcdParts } from "./context.ts";
import { IoCounters } from "./io/io-counters.ts";
import { VolumeHandle } from "./io/volume-handle.ts";
import { Attachment } from "./ownership/attachment.ts";
import { statusOf } from "./ownership/attachment-status.ts";
import { checkMayOpen } from "./ownership/checks.ts";
import { reserve, unreserve } from "./ownership/reservations.ts";
import * as changes from "./ownership/volume-changes.ts";

/** How often attachments are checked against the catalog and the caches. */
const TEND_MS = 1000;
/** A volume that has had no write for this many checks, and is clean, stops counting as unflushed. */
const IDLE_TENDS = 3;
/** A client that has just exited may not have been seen to go yet. */
const GOODBYE_MS = 500;
const RECOVERY_WIDTH = 8;

interface Served {
  readonly attachment: Attachment;
  readonly counters: IoCounters;
  /** As last seen in the catalog. Empty until then, and for a working copy. */
  name: string;
  /** Those of a reservation, whose block device grows without reconnecting. */
  readonly growing: Set<VolumeHandle>;
  /** Clients, and operator's calls under way. */
  users: number;
  writesWhenTended: number;
  idleTends: number;
  /** The tending or retiring that is under way. */
  chore?: Promise<void> | undefined;
}

/** A volume or snapshot in use, for monitoring. */
export interface VolumeReport extends Pick<Served, "name" | "counters"> {
  readonly status: AttachmentStatus;
  /** False if its cache has not answered. */
  readonly isDirtyKnown: boolean;
}

/** Has no key for an attachment whose primary has not answered, and `undefined` for one that is clean. */
type DirtyStatuses = Map<Attachment, DirtyStatus | undefined>;

/** The volumes and snapshots in use on this vlmcd. Each is attached on demand and let go when idle. */
export class VolumeServer implements DeviceDirectory, VolumeHolder {
  readonly #context: VlmcdContext;
  readonly #served = new Map<number, Served>();
  /** Attachments that only give their remaining clients errors. New clients get another. */
  readonly #superseded = new Set<Served>();
  readonly #clientLeft = new Signal();
  readonly #stopping = new AbortController();
  readonly #stopTending: () => void;
  #keepsLeases = false;

  constructor(parts: VlmcdParts) {
    const loadOf = (pool: string): number =>
      [...this.#served.values()].filter(({ attachment }) => attachment.session?.plan.primary?.pool === pool)
        .length;
    this.#context = {
      ...parts,
      loadOf,
      released: releasedVolumes(),
      stopping: this.#stopping.signal,
      counters: { failovers: 0 },
    };
    this.#stopTending = repeat(
      TEND_MS,
      () => this.#tend(),
      (error) => parts.log.debug({ err: error }, "cannot check on the volumes"),
    );
  }

  get failoverCount(): number {
    return this.#context.counters.failovers;
  }

  /** Takes up the volumes that it held before a restart, so that their dirty data is written back. */
  async recover(): Promise<void> {
    const { mapper, log } = this.#context;
    const held = (await mapper.readEntries()).entries.filter(
      (entry) => entry.kind === "volume" && entry.ownership.lease?.holder === this.#context.name,
    );
    await forEachConcurrently(held, RECOVERY_WIDTH, ({ id, name }) =>
      this.#using(id, (attachment) => attachment.reconcile()).catch((error: unknown) =>
        log.error({ volume: name, error: toArchipelagoError(error).message }, "cannot recover a volume"),
      ),
    );
  }

  /** Writes everything back and gives up all leases. The clients have gone. */
  async close(): Promise<void> {
    this.#stopTending();
    const attachments = [...this.#served.values()].map(({ attachment }) => attachment);
    // The clients will be back, so a handover is not over.
    for (const { lease } of attachments) lease.tenure = undefined;
    await settleAll(attachments.map((attachment) => this.#release(attachment, () => false))).finally(() =>
      this.abort(),
    );
  }

  /** From now on a volume whose clients leave stays as it is, for the next process of this name. */
  keepLeases(): void {
    this.#keepsLeases = true;
  }

  /** Stops waiting for other services. Calls that wait for one fail. */
  abort(): void {
    this.#stopTending();
    this.#stopping.abort();
  }

  #enter(id: number): Served {
    let served = this.#served.get(id);
    if (served?.attachment.isSuperseded && served.users > 0) this.#superseded.add(served);
    if (!served || served.attachment.isSuperseded) {
      const attachment = new Attachment(id, this.#context);
      served = {
        attachment,
        counters: new IoCounters(),
        name: "",
        growing: new Set(),
        users: 0,
        writesWhenTended: 0,
        idleTends: 0,
      };
      this.#served.set(id, served);
    }
    served.users++;
    return served;
  }

  #leave(served: Served): void {
    if (--served.users === 0 && !this.#superseded.delete(served)) this.#retire(served);
  }

  async #using<T>(id: number, work: (attachment: Attachment) => Promise<T>): Promise<T> {
    const served = this.#enter(id);
    try {
      return await work(served.attachment);
    } finally {
      this.#leave(served);
    }
  }

  /** Runs background work on an attachment, unless some is under way. What fails is tried at the next check. */
  #startChore(served: Served, chore: () => Promise<void>): void {
    served.chore ??= chore()
      .catch((error: unknown) =>
        this.#context.log.debug({ id: served.attachment.id, err: error }, "a volume must wait"),
      )
      .finally(() => (served.chore = undefined));
  }

  async #release(attachment: Attachment, isWanted: () => boolean): Promise<void> {
    try {
      if (attachment.isSuperseded) attachment.lease.volume = undefined;
      else await changes.release(attachment, isWanted);
    } catch (error) {
      // Then it is not ours to write back.
      if (!hasCode(error, "not-found") && !hasCode(error, "lost") && !hasCode(error, "busy")) throw error;
      attachment.lease.volume = undefined;
    }
  }

  #retire(served: Served): void {
    if (this.#keepsLeases) return;
    const { attachment } = served;
    this.#startChore(served, async () => {
      await this.#release(attachment, () => served.users > 0);
      const isOver = served.users === 0 && !attachment.lease.volume;
      if (isOver && this.#served.get(attachment.id) === served) this.#served.delete(attachment.id);
    });
  }

  /** What the primaries say of the attachments' dirty data, added to `statuses` as they answer. */
  async #dirtyStatuses(statuses: DirtyStatuses = new Map()): Promise<DirtyStatuses> {
    const attachments = [...this.#served.values()].map(({ attachment }) => attachment);
    await Promise.all(
      this.#context.caches.shards().map(async ({ pool, cache }) => {
        const here = attachments.filter(({ lease }) => lease.volume?.ownership.primary?.pool === pool);
        const reported = here.length === 0 ? [] : await cache.dirtyStatuses().catch(() => undefined);
        if (!reported) return;
        const byGeneration = new Map(reported.map((status) => [status.generation, status]));
        for (const attachment of here)
          statuses.set(attachment, byGeneration.get(attachment.lease.volume?.generation ?? 0));
      }),
    );
    return statuses;
  }

  async #tend(): Promise<void> {
    const tended = [...this.#served.values()];
    if (tended.length === 0) return;
    const [excerpt, dirty] = await Promise.all([
      this.#context.mapper.readEntries([...this.#served.keys()]),
      this.#dirtyStatuses(),
    ]);
    const entries = new Map(excerpt.entries.map((entry) => [entry.id, entry]));
    for (const served of tended) {
      const { attachment, counters } = served;
      if (this.#served.get(attachment.id) !== served) continue;
      served.name = entries.get(attachment.id)?.name ?? served.name;
      served.idleTends = served.writesWhenTended === counters.changeCount ? served.idleTends + 1 : 0;
      served.writesWhenTended = counters.changeCount;
      if (served.users === 0) this.#retire(served);
      else if (attachment.clientCount > 0 && !attachment.isSuperseded) {
        const isIdle = served.idleTends >= IDLE_TENDS;
        this.#startChore(served, () =>
          attachment.tend(entries.get(attachment.id), excerpt, dirty.get(attachment), isIdle),
        );
      }
    }
  }

  async names(): Promise<string[]> {
    const { entries } = await this.#context.mapper.readEntries();
    return entries
      .map(({ name }) => name)
      .filter((name) => name !== "")
      .sort();
  }

  async #find(exportName: string): Promise<Entry> {
    const { mapper } = this.#context;
    const ticket = ticketIn(exportName);
    if (!ticket) return mapper.lookup(exportName);
    const [entry] = (await mapper.readEntries([ticket.id])).entries;
    checkMayOpen(entry, ticket.tenure);
    return entry;
  }

  async describe(name: string): Promise<DeviceInfo> {
    const { sizeBytes, kind } = await this.#find(name);
    return { sizeBytes, readOnly: kind === "snapshot" };
  }

  async bases(name: string): Promise<Map<string, number>> {
    const { entries } = await this.#context.mapper.readEntries();
    const snapshots = entries.filter((entry) => entry.kind === "snapshot" && entry.name !== "");
    const others = snapshots.filter((entry) => entry.name !== name);
    return new Map(others.length < snapshots.length ? others.map((entry) => [entry.name, entry.id]) : []);
  }

  async open(name: string, client: DeviceClient): Promise<BlockDevice> {
    const entry = await this.#find(name);
    const tenure = ticketIn(name)?.tenure;
    checkMayOpen(entry, tenure);
    const present = this.#served.get(entry.id)?.attachment;
    // Its clients find out that they have been replaced, and make way.
    if (tenure !== undefined && present?.clientCount && present.lease.tenure !== tenure)
      await present.reconcile().catch(() => undefined);
    return this.openById(entry.id, client.local, tenure);
  }

  async openById(id: number, local = true, tenure?: number): Promise<BlockDevice> {
    const served = this.#enter(id);
    const { attachment, counters, growing } = served;
    let handle: VolumeHandle | undefined;
    const onClose = (): void => {
      if (handle) growing.delete(handle);
      attachment.clientCount--;
      this.#clientLeft.notify();
      this.#leave(served);
    };
    try {
      const entry = await attachment.admit(local, tenure);
      served.name = entry.name;
      handle = new VolumeHandle({ entry, attachment, counters, onClose });
      if (tenure !== undefined) growing.add(handle);
      for (const other of growing) other.sizeBytes = Math.max(other.sizeBytes, entry.sizeBytes);
      return handle;
    } catch (error) {
      onClose();
      throw error;
    }
  }

  /** Gives clients that are leaving a moment to do so. */
  async #awaitGoodbyes(attachment: Attachment): Promise<void> {
    let waiting = true;
    const timer = setTimeout(() => {
      waiting = false;
      this.#clientLeft.notify();
    }, GOODBYE_MS);
    while (waiting && attachment.clientCount > 0) await this.#clientLeft.wait();
    clearTimeout(timer);
  }

  #withoutClients<T>(id: number, change: (attachment: Attachment) => Promise<T>): Promise<T> {
    return this.#using(id, async (attachment) => {
      await this.#awaitGoodbyes(attachment);
      return change(attachment);
    });
  }

  snapshot(id: number, request: Pick<SealRequest, "snapshot" | "keeper">): Promise<SnapshotEntry> {
    return this.#using(id, async (attachment) => (await changes.seal(attachment, request))!);
  }

  async shrink(id: number, sizeBytes: number): Promise<void> {
    await this.#withoutClients(id, (attachment) => changes.seal(attachment, { shrinkToBytes: sizeBytes }));
  }

  rollback(id: number, snapshotId: number): Promise<void> {
    return this.#withoutClients(id, (attachment) => changes.rollback(attachment, snapshotId));
  }

  remove(id: number): Promise<void> {
    return this.#withoutClients(id, changes.remove);
  }

  acceptLoss(id: number): Promise<void> {
    return this.#using(id, changes.acceptLoss);
  }

  async unlock(id: number): Promise<void> {
    const attachment = this.#served.get(id)?.attachment;
    if (attachment && attachment.clientCount > 0) await changes.shutOut(attachment);
    await this.#using(id, changes.unlock);
    await this.#tryReconcile(id);
  }

  #tryReconcile(id: number): Promise<void> {
    return this.reconcile(id).catch((error: unknown) =>
      this.#context.log.debug({ id, err: error }, "a volume must wait"),
    );
  }

  async reserve(id: number, node: string, replacing: string): Promise<Reservation> {
    const reservation = await this.#withoutClients(id, (attachment) => reserve(attachment, node, replacing));
    // With nothing left dirty, the new clients get the cache that is nearest to them.
    await this.#tryReconcile(id);
    return reservation;
  }

  unreserve(id: number, node: string): Promise<void> {
    return this.#withoutClients(id, (attachment) => unreserve(attachment, node));
  }

  handover(id: number, vlmcd: string): Promise<void> {
    return this.#using(id, (attachment) => changes.handover(attachment, vlmcd));
  }

  reconcile(id: number): Promise<void> {
    return this.#using(id, async (attachment) => {
      await attachment.reconcile();
      await this.#release(attachment, () => attachment.clientCount > 0);
    });
  }

  async yieldTo(id: number, toPartner: boolean): Promise<boolean> {
    const attachment = this.#served.get(id)?.attachment;
    if (!attachment || (await changes.yieldTo(attachment, toPartner))) return true;
    await this.#awaitGoodbyes(attachment);
    return changes.yieldTo(attachment, toPartner);
  }

  /** Unlike `attachments`, it does not wait for a cache that hangs. */
  async reports(): Promise<VolumeReport[]> {
    const dirty: DirtyStatuses = new Map();
    await awaitBriefly(this.#dirtyStatuses(dirty));
    return [...this.#served.values()]
      .filter(({ name }) => name !== "")
      .map(({ name, attachment, counters }) => ({
        name,
        counters,
        status: statusOf(attachment, counters, dirty.get(attachment)),
        isDirtyKnown:
          dirty.has(attachment) ||
          (attachment.session !== undefined && !attachment.lease.volume?.ownership.unflushed),
      }));
  }

  async attachments(): Promise<AttachmentStatus[]> {
    const dirty = await this.#dirtyStatuses();
    return [...this.#served.values(), ...this.#superseded].map(({ attachment, counters }) =>
      statusOf(attachment, counters, dirty.get(attachment)),
    );
  }
}
