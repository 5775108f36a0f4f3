import { isDeepStrictEqual } from "node:util";
import { ArchipelagoError, hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import type { Entry, CatalogExcerpt, VolumeEntry } from "../../common/contracts/mapper.ts";
import type { DirtyStatus } from "../../common/contracts/object-cache.ts";
import { delay } from "../../common/platform/concurrency.ts";
import type { VlmcdContext } from "../context.ts";
import type { ChangeOrder } from "../io/change-order.ts";
import { IoGate } from "../io/io-gate.ts";
import { Overlay } from "../io/overlay.ts";
import { RateLimit } from "../io/rate-limit.ts";
import { checkMayOpen } from "./checks.ts";
import { type Grant, Lease, type Purpose } from "./lease.ts";
import { type CachePlan, planFreely, shouldMove } from "./placement.ts";

const RETRY_MS_MIN = 10;
const RETRY_MS_MAX = 250;
/** About five seconds of them. */
const IMPATIENT_TRIES = 24;

/** The way to an entry's data under one epoch. It is dropped at the first doubt, and made anew from the catalog. */
export interface Session {
  readonly entry: Entry;
  readonly plan: CachePlan;
  readonly overlay: Overlay;
  /** None for a snapshot. */
  readonly grant?: Grant;
  /** Older dirty data is being written back, for a new mirror or for want of one. */
  catchingUp: boolean;
}

/** Whether starting again from the catalog may help. */
export function isPassing(error: unknown): boolean {
  return hasCode(error, "unavailable") || hasCode(error, "fenced");
}

/**
 * This vlmcd's hold on one volume or snapshot, which all its clients share. Whatever fails underneath,
 * it takes the lease again under a new epoch and repeats the calls that were not answered.
 */
export class Attachment {
  readonly id: number;
  readonly context: VlmcdContext;
  readonly lease: Lease;
  readonly gate = new IoGate(() => this.#publish());
  readonly rateLimit = new RateLimit();
  readonly changeOrders = new Set<ChangeOrder>();
  clientCount = 0;
  /** For calls that need no waiting; unset while they must wait. */
  readable: Overlay | undefined;
  writable: Overlay | undefined;
  session: Session | undefined;
  /** Why I/O fails, until the catalog says otherwise. */
  refusal: ArchipelagoError | undefined;
  /** Why the last attempt to make a session failed. */
  obstacle: ArchipelagoError | undefined;

  #clientsAreNew = false;
  #hadRemoteClient = false;
  #preparing: Partial<Record<"read" | "write", Promise<void>>> = {};

  constructor(id: number, context: VlmcdContext) {
    this.id = id;
    this.context = context;
    this.lease = new Lease(context);
  }

  /** Its clients have lost the volume for good. */
  get isSuperseded(): boolean {
    return this.refusal?.code === "busy";
  }

  /** Whether the mirror's answer is all that a flush needs. */
  get flushesByMirror(): boolean {
    const { volume } = this.lease;
    return (
      this.session?.plan.mirror !== undefined &&
      volume?.policy.durability === "mirror" &&
      volume.ownership.mirror !== undefined
    );
  }

  /** Whether losing the cache in a reboot of this machine would be no more than a power cut for the clients. */
  get #isLocal(): boolean {
    return !this.#hadRemoteClient && this.lease.volume?.policy.durability !== "mirror";
  }

  /** No write is answered from RAM unless the catalog says so. */
  get #mayWrite(): boolean {
    if (this.session?.plan.mode !== "writeback") return true;
    const note = this.lease.volume?.ownership.unflushed;
    if (!note) return false;
    return (
      !note.local ||
      (this.#isLocal && note.local.holder === this.context.name && note.local.bootId === this.context.bootId)
    );
  }

  #publish(): void {
    this.readable = this.gate.isHeld ? undefined : this.session?.overlay;
    this.writable = this.#mayWrite ? this.readable : undefined;
  }

  dropSession(session = this.session): void {
    if (session === this.session) this.session = undefined;
    this.#publish();
  }

  /**
   * Counts a client in, and takes the volume for it. If that fails, the caller counts it out. One that
   * presents a reservation's `tenure` carries on in that, however long it was away.
   */
  async admit(local: boolean, tenure?: number): Promise<Entry> {
    if (this.clientCount++ === 0) {
      this.#clientsAreNew = tenure === undefined;
      this.lease.waitingUnder = undefined;
      this.lease.tenure = tenure ?? this.lease.tenure;
    } else if (tenure !== undefined && (tenure !== this.lease.tenure || this.#clientsAreNew)) {
      throw new ArchipelagoError("busy", "the volume's former clients are still being shut out; try again");
    }
    this.#hadRemoteClient ||= !local;
    this.#publish();
    await this.persist(async () => {
      const excerpt = await this.readEntry();
      checkMayOpen(excerpt.entry, tenure);
      this.#checkAgainst(excerpt.entry);
      await this.attach(excerpt);
    }, false).catch((error: unknown) => {
      // A client that is turned away would reconnect for ever. One that is let in waits, or gets errors.
      if (!hasCode(error, "lost") && !hasCode(error, "unavailable")) throw error;
    });
    const { entry } = await this.readEntry();
    checkMayOpen(entry, tenure);
    if (this.#clientsAreNew && entry.kind === "volume") this.lease.waitingUnder ??= entry.ownership;
    return entry;
  }

  /** Runs one I/O call, as often as it takes. */
  async run<T>(access: "read" | "write", call: (overlay: Overlay) => Promise<T>): Promise<T> {
    for (let failures = 0; ;) {
      const overlay = access === "read" ? this.readable : this.writable;
      const { session } = this;
      if (!overlay || !session) {
        await (this.gate.isHeld ? this.gate.wait() : this.#prepare(access));
        continue;
      }
      let failure: unknown;
      this.gate.enter();
      try {
        return await call(overlay);
      } catch (error) {
        failure = error;
      } finally {
        this.gate.leave();
      }
      if (!isPassing(failure) && !(hasCode(failure, "corrupt") && (await this.#isOutdated(session))))
        throw failure;
      if (session === this.session) this.#noteFailover(session, failure);
      await this.#backOff(failures++, failure);
    }
  }

  /** Whether the catalog has moved on, so that what the session still reads from may have been freed. */
  async #isOutdated({ entry }: Session): Promise<boolean> {
    const current = (await this.readEntry()).entry;
    if (!isDeepStrictEqual(current.map, entry.map)) return true;
    return current.kind === "volume" && entry.kind === "volume" && current.generation !== entry.generation;
  }

  #noteFailover(session: Session, error: unknown): void {
    this.context.counters.failovers++;
    this.context.log.warn(
      { volume: session.entry.name, cause: toArchipelagoError(error).message },
      "taking a volume up again",
    );
    this.dropSession(session);
  }

  async #backOff(failures: number, error: unknown): Promise<void> {
    if (this.context.stopping.aborted) throw error;
    if (failures > 0) await delay(Math.min(RETRY_MS_MAX, RETRY_MS_MIN * 2 ** failures));
  }

  #prepare(access: "read" | "write"): Promise<void> {
    return (this.#preparing[access] ??= this.persist(async () => {
      if (this.refusal) throw this.refusal;
      await this.attach();
      if (access === "write" && !this.#mayWrite) await this.#noteUnflushed();
    }).finally(() => delete this.#preparing[access]));
  }

  /**
   * Runs a change in its turn, and again from the catalog for as long as something fails under it.
   * One that is not `patient` gives up on a service that stays away.
   */
  async persist<T>(change: () => Promise<T>, patient = true): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.gate.change(() =>
          change().catch((error: unknown) => {
            if (isPassing(error)) this.dropSession();
            throw error;
          }),
        );
      } catch (error) {
        if (!isPassing(error) || (!patient && failures >= IMPATIENT_TRIES)) throw error;
        await this.#backOff(failures, error);
      }
    }
  }

  async readEntry(): Promise<CatalogExcerpt & { entry: Entry }> {
    const excerpt = await this.context.mapper.readEntries([this.id]);
    const [entry] = excerpt.entries;
    if (entry) return { ...excerpt, entry };
    this.dropSession();
    if (this.lease.volume) this.lease.discardCached(this.lease.volume);
    throw new ArchipelagoError("not-found", "the volume or snapshot has just been removed");
  }

  /** The policy is compared with the session's own, since any commit of the lease may bring a newer one. */
  #isCurrent(entry: Entry): boolean {
    if (entry.kind === "snapshot") return true;
    const applied = this.session?.entry;
    return (
      entry.revision === this.lease.volume?.revision &&
      applied?.kind === "volume" &&
      isDeepStrictEqual(entry.policy, applied.policy)
    );
  }

  /** Drops the session if it is not what the catalog says, or not for the present clients. */
  #checkAgainst(entry: Entry): void {
    if (entry.kind === "snapshot" || !this.session) return;
    const hasTenure =
      this.clientCount === 0 || (this.lease.tenure !== undefined && !this.lease.isSuperseded(entry));
    if (!hasTenure || !this.#isCurrent(entry)) this.dropSession();
    else this.#clientsAreNew = false;
  }

  /** Within a change: makes sure that there is a session. */
  async attach(known?: CatalogExcerpt & { entry: Entry }, purpose?: Purpose): Promise<Session> {
    if (this.refusal && this.isSuperseded) throw this.refusal;
    if (this.session) return this.session;
    try {
      const excerpt = known ?? (await this.readEntry());
      const { entry } = excerpt;
      this.session =
        entry.kind === "volume"
          ? await this.#openVolume(entry, excerpt, purpose)
          : this.#openSnapshot(entry, excerpt);
      this.refusal = this.obstacle = undefined;
    } catch (error) {
      this.obstacle = toArchipelagoError(error);
      if (hasCode(error, "lost") || (hasCode(error, "busy") && this.#hasAdmittedClients))
        this.refusal = this.obstacle;
      throw error;
    }
    if (this.session.catchingUp) void this.#catchUp(this.session);
    return this.session;
  }

  #openSnapshot(entry: Entry, excerpt: CatalogExcerpt): Session {
    const plan = planFreely(entry, this.lease.surroundings(excerpt));
    const cache = plan.primary?.cache;
    const overlay = new Overlay(
      { mapper: this.context.mapper, store: cache ?? this.context.store, cache },
      entry,
    );
    return { entry, plan, overlay, catchingUp: false };
  }

  get purpose(): Purpose {
    if (this.clientCount === 0) return "operator";
    return this.#clientsAreNew ? "clients" : "same-clients";
  }

  /** Whether a client is past its handshake, so that it can no longer be turned away but only shut out. */
  get #hasAdmittedClients(): boolean {
    return this.purpose === "clients" ? this.lease.waitingUnder !== undefined : this.clientCount > 0;
  }

  async #openVolume(volume: VolumeEntry, excerpt: CatalogExcerpt, purpose = this.purpose): Promise<Session> {
    const former = this.lease.volume;
    if (former && former.generation !== volume.generation) this.lease.discardCached(former);
    const grant = await this.lease.acquire(volume, excerpt, purpose);
    if (purpose === "clients") this.#clientsAreNew = false;
    const { owner, plan, store, newMirror } = grant;
    const entry = this.lease.volume!;
    const path = { mapper: this.context.mapper, store, cache: plan.primary?.cache };
    const released = this.context.released.get(this.id);
    this.context.released.delete(this.id);
    const overlay =
      released?.revision === volume.revision
        ? released.overlay.resumed(path, owner.epoch)
        : new Overlay(path, entry, { ...owner, written: new Set(await store.listObjects(owner.generation)) });
    this.rateLimit.configure(entry.policy);
    if (plan.wantsMirror && !plan.mirror) {
      this.context.log.warn({ volume: entry.name }, "no second cache node is to be had; writing through");
    }
    const isExposed = entry.ownership.unflushed !== undefined && plan.mode !== "writeback";
    return { entry, plan, overlay, grant, catchingUp: newMirror !== undefined || isExposed };
  }

  /**
   * Writes back what was dirty before the session began. A new mirror then has all that is left, and counts;
   * a cache that writes through has nothing left to lose.
   */
  async #catchUp(session: Session): Promise<void> {
    const mirror = session.grant?.newMirror;
    for (let failures = 0; session === this.session; failures++) {
      try {
        await session.overlay.flush();
        await this.gate.change(async () => {
          if (session !== this.session) return;
          if (mirror) await this.lease.update({ mirror });
          else await this.clearNote();
        });
        session.catchingUp = false;
        return;
      } catch (error) {
        if (isPassing(error) || this.context.stopping.aborted) return this.dropSession(session);
        await delay(RETRY_MS_MAX * Math.min(20, failures + 1));
      }
    }
  }

  async #noteUnflushed(): Promise<void> {
    const { name: holder, bootId } = this.context;
    // A note that others' writes are behind is never narrowed to ours.
    const local = this.#isLocal && !this.lease.volume?.ownership.unflushed ? { holder, bootId } : undefined;
    await this.lease.update({ unflushed: { local } });
  }

  /** Within a change, while no answered write is or can become dirty: tells the catalog that the caches hold nothing of value. */
  async clearNote(changes: { mirror?: undefined } = {}): Promise<void> {
    // A note whose removal may or may not have landed is found out by starting again.
    await this.lease.update({ ...changes, unflushed: undefined }).catch((error: unknown) => {
      this.dropSession();
      throw error;
    });
  }

  /** Within a change: writes everything back, the last of it with I/O held, and ends the session. */
  async drain(): Promise<Session> {
    const session = await this.attach();
    // Most of it goes while clients still write.
    await session.overlay.flush();
    await this.gate.hold();
    this.dropSession();
    await session.overlay.flush();
    return session;
  }

  /** Keeps the attachment in line with the catalog and the caches, whether or not there is I/O to notice. */
  async tend(
    seen: Entry | undefined,
    excerpt: CatalogExcerpt,
    dirty: DirtyStatus | undefined,
    isIdle: boolean,
  ): Promise<void> {
    const { session } = this;
    const around = this.lease.surroundings(excerpt);
    const isReachable = [session?.plan.primary, session?.plan.mirror].every(
      (shard) => !shard || around.shards.includes(shard),
    );
    if (session && (!isReachable || (dirty?.mirrorBroken && dirty.epoch === session.grant?.owner.epoch))) {
      this.#noteFailover(session, new Error("a cache cannot be reached"));
    }
    const { volume } = this.lease;
    if (!this.session || !seen || !this.#isCurrent(seen) || shouldMove(this.session.plan, seen, around))
      await this.reconcile();
    else if (isIdle && !dirty && volume?.ownership.unflushed) await this.#clearNoteIfDrained();
  }

  /** Attaches as the catalog now says, and moves to other caches if these will not do. */
  reconcile(): Promise<void> {
    return this.persist(async () => {
      const excerpt = await this.readEntry();
      const { entry } = excerpt;
      this.#checkAgainst(entry);
      // In a handover the lease goes where the I/O is, and nowhere else.
      const { handover, lease } = entry.kind === "volume" ? entry.ownership : {};
      if (
        handover &&
        lease?.holder !== this.context.name &&
        entry.kind === "volume" &&
        !this.lease.isSuperseded(entry)
      )
        return;
      const session = await this.attach(excerpt);
      if (!shouldMove(session.plan, session.entry, this.lease.surroundings(excerpt))) return;
      if (session.grant) {
        await this.drain();
        await this.clearNote({ mirror: undefined });
        await this.#leaveCache(session, excerpt);
      }
      this.dropSession();
      await this.attach();
    }, false);
  }

  /** Frees the RAM of a primary that the volume will not go back to. */
  async #leaveCache({ plan, grant }: Session, excerpt: CatalogExcerpt): Promise<void> {
    const next = planFreely(this.lease.volume!, this.lease.surroundings(excerpt));
    if (grant && next.primary !== plan.primary) await plan.primary?.cache.discard(grant.owner);
  }

  #clearNoteIfDrained(): Promise<void> {
    return this.gate.change(async () => {
      const { session } = this;
      if (!session || !this.lease.volume?.ownership.unflushed || this.gate.runningCount > 0) return;
      await this.gate.hold();
      // Only what slipped in since the cache was asked, which is why I/O can wait for it.
      await session.overlay.flush();
      await this.clearNote();
    });
  }
}
