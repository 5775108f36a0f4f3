import { randomInt } from "node:crypto";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import {
  type Entry,
  NEW_EPOCH,
  type Ownership,
  type Placement,
  type CatalogExcerpt,
  type VolumeEntry,
} from "../../common/contracts/mapper.ts";
import type { CacheShard } from "../../common/contracts/object-cache.ts";
import type { ObjectStore, Owner } from "../../common/contracts/object-store.ts";
import type { VlmcdContext } from "../context.ts";
import { checkNotReserved } from "./checks.ts";
import {
  type CachePlan,
  holderOfDirtyData,
  planAround,
  planFreely,
  shardOf,
  type Surroundings,
} from "./placement.ts";

/** How long I/O waits for a silent cache that has the only copy of its dirty data, before it fails. */
const SILENT_CACHE_PATIENCE_MS = 120_000;
/** How long a pool that could not be followed is not asked to be the mirror again. */
const SHUN_MS = 10_000;

/** A lease as it was taken, with the way to the volume's data. */
export interface Grant {
  readonly owner: Owner;
  readonly plan: CachePlan;
  readonly store: ObjectStore;
  /** A mirror that gets new writes, but lacks older dirty data until that has been written back. */
  readonly newMirror: Placement | undefined;
}

/**
 * For whom a lease is taken. `clients` that have just come start a tenure, and `same-clients` need
 * theirs to have lasted. `operator` leaves the tenure alone, and `force` ends it whoever has it.
 */
export type Purpose = "clients" | "same-clients" | "operator" | "force";

function placementOf({ node, pool, location }: CacheShard, since: number): Placement {
  return { node, pool, location, since };
}

export function randomTenure(): number {
  return randomInt(1, 2 ** 48);
}

function forcedSuccession(): Ownership {
  return { tenure: randomTenure(), handover: undefined, reservedBy: undefined };
}

/** This vlmcd's side of one volume's record. Each change is a compare-and-swap on what it last saw. */
export class Lease {
  /** The volume as of our last commit, while the lease may be ours. */
  volume: VolumeEntry | undefined;
  /** The tenure that our clients belong to. */
  tenure: number | undefined;
  /** The record as it was when clients were let in that have yet to get the volume. */
  waitingUnder: Ownership | undefined;
  /** A tenure that we have asked for. The commit may have landed without our hearing of it. */
  #claimed: number | undefined;
  readonly #context: VlmcdContext;
  readonly #shunnedUntilMs = new Map<string, number>();
  #waitingSinceMs: number | undefined;

  constructor(context: VlmcdContext) {
    this.#context = context;
  }

  surroundings({ drainedNodes }: Pick<CatalogExcerpt, "drainedNodes">): Surroundings {
    const { caches, node, defaults, loadOf } = this.#context;
    for (const [pool, untilMs] of this.#shunnedUntilMs)
      if (untilMs < performance.now()) this.#shunnedUntilMs.delete(pool);
    return {
      shards: caches.shards(),
      ownNode: node,
      drainedNodes,
      defaults,
      loadOf,
      shunnedPools: [...this.#shunnedUntilMs.keys()],
    };
  }

  async update(changes: Ownership, volume = this.volume): Promise<VolumeEntry> {
    if (!volume) throw new ArchipelagoError("fenced", "the lease has been given up");
    return (this.volume = await this.#context.mapper.own(volume, { ...volume.ownership, ...changes }));
  }

  isSuperseded({ ownership }: VolumeEntry): boolean {
    return this.tenure !== undefined && this.#hasPassedFrom(this.tenure, ownership);
  }

  #hasPassedFrom(former: number | undefined, { tenure }: Ownership): boolean {
    return tenure !== former && (tenure === undefined || tenure !== this.#claimed);
  }

  #claim(): number {
    return (this.#claimed ??= randomTenure());
  }

  #adoptTenure({ ownership }: VolumeEntry): void {
    this.tenure = ownership.tenure;
    this.#claimed = this.waitingUnder = undefined;
  }

  /** Gives our clients a new tenure, which shuts out the other end's. */
  async cancelHandover(): Promise<void> {
    this.#adoptTenure(await this.update({ handover: undefined, tenure: this.#claim() }));
  }

  /** Makes sure that no other vlmcd goes on using the volume, and says what becomes of the tenure. */
  async displaceHolder(
    volume: VolumeEntry,
    purpose: Purpose,
  ): Promise<Pick<Ownership, "tenure" | "handover" | "reservedBy">> {
    const { name, mapper } = this.#context;
    const { lease, tenure, handover } = volume.ownership;
    const waitedInVain = this.waitingUnder && this.#hasPassedFrom(this.waitingUnder.tenure, volume.ownership);
    if (purpose === "same-clients" ? this.isSuperseded(volume) : purpose === "clients" && waitedInVain) {
      const successor = lease && lease.holder !== name ? ` by ${lease.holder}` : "";
      throw new ArchipelagoError(
        "busy",
        `${volume.name} has been taken over${successor}; disconnect its clients from ${name}`,
      );
    }
    if (purpose === "force") return forcedSuccession();
    if (purpose === "clients") checkNotReserved(volume);
    const afresh = { tenure: this.#claim(), handover: undefined };

    const partners = [handover?.from, handover?.to];
    const answer =
      lease && lease.holder !== name
        ? await mapper.askToYield(lease.holder, volume.id, partners.includes(name))
        : "yielded";
    if (answer === "refused") {
      throw new ArchipelagoError(
        "busy",
        `${volume.name} is in use by ${lease?.holder}; disconnect it there, or run "vlmc handover ${volume.name} ${name}" ` +
          "for a live migration",
      );
    }
    // A partner that cannot be told to stop must never serve a byte again, which is not an operator's chore to decide.
    if (answer === "silent" && partners.includes(lease?.holder)) {
      if (purpose !== "operator") return afresh;
      throw new ArchipelagoError(
        "busy",
        `${volume.name} is in a handover, and ${lease?.holder} does not answer; see "vlmc unlock --help"`,
      );
    }
    if (purpose === "operator") return { tenure, handover };
    return purpose === "same-clients" || partners.includes(name) ? { tenure, handover } : afresh;
  }

  /** Takes the lease under a new epoch, and fences the generation with it. */
  async acquire(volume: VolumeEntry, excerpt: CatalogExcerpt, purpose: Purpose): Promise<Grant> {
    const succession = await this.displaceHolder(volume, purpose);
    const { plan, unflushed } = await this.#plan(volume, this.surroundings(excerpt), purpose);
    const { primary, mirror } = volume.ownership;
    // A mirror's buckets are good only as the promoted heir of dirty data, or beside the same primary.
    const keepsPrimary = plan.primary !== undefined && plan.primary.pool === primary?.pool;
    const inherited = keepsPrimary ? primary : unflushed && mirror;
    const keepsMirror = keepsPrimary && plan.mirror !== undefined && plan.mirror.pool === mirror?.pool;
    const acquired = await this.update(
      {
        ...succession,
        lease: { holder: this.#context.name, epoch: NEW_EPOCH },
        primary: plan.primary && placementOf(plan.primary, inherited?.since ?? NEW_EPOCH),
        mirror: keepsMirror ? mirror : undefined,
        unflushed,
        lost: undefined,
      },
      volume,
    );
    if (purpose === "clients" || purpose === "same-clients") this.#adoptTenure(acquired);

    const owner = { generation: acquired.generation, epoch: acquired.ownership.lease!.epoch };
    const newMirror = plan.mirror && !keepsMirror ? placementOf(plan.mirror, owner.epoch) : undefined;
    await this.#fence(
      acquired,
      owner,
      plan,
      newMirror ?? acquired.ownership.mirror,
      volume.ownership.lastEpoch,
    );
    return { owner, plan, newMirror, store: plan.primary?.cache ?? this.#context.store };
  }

  async #fence(
    { id, policy, ownership }: VolumeEntry,
    owner: Owner,
    plan: CachePlan,
    mirror: Placement | undefined,
    follows: number | undefined,
  ): Promise<void> {
    if (!plan.primary) return this.#context.store.fence(owner.generation, owner.epoch, { volume: id });
    try {
      await plan.primary.cache.fence(owner.generation, owner.epoch, {
        volume: id,
        cachedSince: ownership.primary?.since,
        follows,
        writeThrough: plan.mode !== "writeback",
        mirror,
        quotaBytes: policy.cacheQuotaBytes,
        dirtyBytesMax: policy.dirtyLimitBytes,
      });
    } catch (error) {
      // We reach both, but the primary cannot reach the mirror.
      const primaryIsUp = this.#context.caches.shards().includes(plan.primary);
      if (mirror && primaryIsUp && hasCode(error, "unavailable"))
        this.#shunnedUntilMs.set(mirror.pool, performance.now() + SHUN_MS);
      throw error;
    }
  }

  /** Goes where the dirty data is, if there may be any. Fails if that is nowhere to be found. */
  async #plan(
    volume: VolumeEntry,
    around: Surroundings,
    purpose: Purpose,
  ): Promise<{ plan: CachePlan } & Pick<Ownership, "unflushed">> {
    const { name, node: ownNode, bootId, caches } = this.#context;
    const { unflushed, primary, mirror, lost } = volume.ownership;
    if (primary && !shardOf(primary, around.shards) && caches.isChangingHands?.(primary.node))
      throw new ArchipelagoError("unavailable", `${volume.name} waits for the new cached on ${primary.node}`);
    const holder = unflushed && holderOfDirtyData(volume.ownership, around.shards);
    const waitingSinceMs = this.#waitingSinceMs ?? performance.now();
    this.#waitingSinceMs = undefined;
    if (holder) return { plan: planAround(holder, volume, around), unflushed };
    // An operator's work has no I/O to be near, and should leave the volume's caches warm.
    const nearest = purpose === "operator" ? (primary?.node ?? ownNode) : ownNode;
    if (!unflushed) return { plan: planFreely(volume, { ...around, ownNode: nearest }) };

    const rebooted =
      lost === undefined && unflushed.local?.holder === name && unflushed.local.bootId !== bootId;
    const copies = [primary, mirror].filter((copy) => copy !== undefined);
    const silentNodes = copies
      .map(({ node }) => node)
      .filter((node) => caches.isSilent(node) && !(rebooted && node === ownNode))
      .join(" or ");
    if (
      lost === undefined &&
      silentNodes !== "" &&
      performance.now() - waitingSinceMs < SILENT_CACHE_PATIENCE_MS
    ) {
      this.#waitingSinceMs = waitingSinceMs;
      throw new ArchipelagoError(
        "unavailable",
        `${volume.name} waits for its unflushed writes, in the cache on ${silentNodes}`,
      );
    }
    // Clients that went down with this machine have had an ordinary power cut.
    if (rebooted) return { plan: planFreely(volume, around) };
    const pools = copies.map(({ node, location }) => `${location} on ${node}`).join(" and ");
    const reason =
      `its cache (${pools}) is gone, and writes made since the last flush may be lost with it. If the pool still ` +
      `exists, start its server with the same --data and --cache-dir. Otherwise stop the volume's clients and run "vlmc accept-loss ${volume.name}"`;
    if (lost === undefined || purpose === "force") {
      await this.update(
        { lost: lost ?? reason, lease: undefined, ...(purpose === "force" && forcedSuccession()) },
        volume,
      );
    }
    this.volume = undefined;
    throw new ArchipelagoError("lost", `${volume.name} is stopped: ${lost ?? reason}`);
  }

  /** Drops a generation that the catalog has let go of from every cache that can be reached. The rest is swept later. */
  discardCached(entry: Entry): void {
    if (entry.kind === "snapshot") return;
    const everything = { generation: entry.generation, epoch: Number.MAX_SAFE_INTEGER };
    for (const { cache } of this.#context.caches.shards()) cache.discard(everything).catch(() => undefined);
    this.volume = undefined;
  }
}
