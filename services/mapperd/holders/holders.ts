import type { Reservation } from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import type { Entry, SealRequest, SnapshotEntry, YieldAnswer } from "../../common/contracts/mapper.ts";
import type { AttachmentStatus, VolumeHolder, VolumeHost } from "../../common/contracts/volume-host.ts";
import { delay } from "../../common/platform/concurrency.ts";
import type { Link } from "../../common/transport/streams/link.ts";
import { chooseFor } from "../../common/transport/streams/rendezvous.ts";
import type { Catalog } from "../catalog/catalog.ts";

export type HolderLink = Pick<Link<VolumeHolder>, "name" | "client" | "outage">;

/** A vlmcd that is back within this keeps its volumes. Safety does not depend on it: the store fences. */
const GRACE_MS = 2000;
const POLL_MS = 100;
/** A holder yields between two of its changes, which can wait for each other in a handover. */
const YIELD_MS_MAX = 5000;
/** How often a change follows a volume to another vlmcd. */
const TRIES_MAX = 4;

/** All vlmcds as one host: each change goes to the one that has the volume, or else to any. */
export class Holders implements VolumeHost {
  readonly links: readonly HolderLink[];
  readonly #catalog: Catalog;

  constructor(links: readonly HolderLink[], catalog: Catalog) {
    this.links = links;
    this.#catalog = catalog;
  }

  #find(name: string | undefined): HolderLink | undefined {
    return this.links.find((link) => link.name === name);
  }

  /** Its client, once it is up; `undefined` once it has been away for too long, or if it is none of ours. */
  async #reach(name: string | undefined): Promise<VolumeHolder | undefined> {
    const link = this.#find(name);
    while (link && !link.client && performance.now() - (link.outage?.sinceMs ?? Infinity) < GRACE_MS)
      await delay(POLL_MS);
    return link?.client;
  }

  async askToYield(holder: string, id: number, toPartner: boolean): Promise<YieldAnswer> {
    const client = await this.#reach(holder);
    if (!client) return "silent";
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        () => reject(new ArchipelagoError("fenced", `${holder} is in the middle of a change`)),
        YIELD_MS_MAX,
      );
    });
    const yielded = await Promise.race([client.yieldTo(id, toPartner), late]).finally(() =>
      clearTimeout(timer),
    );
    return yielded ? "yielded" : "refused";
  }

  /** Runs a change on the vlmcd that `prefer` names, if that can be reached. `isRetry` is set if it may have been made. */
  async #on<T>(
    id: number,
    change: (holder: VolumeHolder, isRetry: boolean) => Promise<T>,
    prefer = (entry: Entry): string | undefined =>
      entry.kind === "volume" ? entry.ownership.lease?.holder : undefined,
  ): Promise<T> {
    const preferred = async (): Promise<string | undefined> => {
      const entry = (await this.#catalog.read()).find(id);
      return entry && prefer(entry);
    };
    for (let tries = 1, isRetry = false; ; tries++) {
      const name = await preferred();
      const holder =
        (await this.#reach(name)) ??
        chooseFor(
          id,
          this.links.filter((link) => link.client),
          (link) => link.name,
        )?.client;
      try {
        if (!holder)
          throw new ArchipelagoError(
            "unavailable",
            'no vlmcd can be reached, and this change needs one; see "vlmc status"',
          );
        return await change(holder, isRetry);
      } catch (error) {
        const hasMoved = hasCode(error, "busy") && (await preferred()) !== name;
        const isGone =
          hasCode(error, "unavailable") && !this.links.some((link) => holder && link.client === holder);
        if (tries === TRIES_MAX || !(hasMoved || isGone)) throw error;
        isRetry ||= isGone;
        if (!holder) await delay(GRACE_MS / 2);
      }
    }
  }

  snapshot(id: number, request: Pick<SealRequest, "snapshot" | "keeper">): Promise<SnapshotEntry> {
    return this.#on(id, async (holder, isRetry) => {
      try {
        return await holder.snapshot(id, request);
      } catch (error) {
        const made =
          isRetry && hasCode(error, "exists")
            ? (await this.#catalog.read()).find(request.snapshot ?? "")
            : undefined;
        if (made?.kind === "snapshot" && made.origin === id) return made;
        throw error;
      }
    });
  }

  shrink(id: number, sizeBytes: number): Promise<void> {
    return this.#on(id, (holder) => holder.shrink(id, sizeBytes));
  }

  rollback(id: number, snapshotId: number): Promise<void> {
    return this.#on(id, (holder) => holder.rollback(id, snapshotId));
  }

  async remove(id: number): Promise<void> {
    // A snapshot has no lease, so its readers are found by asking.
    const reader = (await this.attachments()).find(
      (status) => status.id === id && status.role === "reader" && status.clients > 0,
    );
    const remove = (holder: VolumeHolder, isRetry: boolean): Promise<void> =>
      holder.remove(id).catch((error: unknown) => {
        if (!isRetry || !hasCode(error, "not-found")) throw error;
      });
    await this.#on(id, remove, reader && (() => reader.vlmcd));
  }

  acceptLoss(id: number): Promise<void> {
    return this.#on(id, (holder) => holder.acceptLoss(id));
  }

  unlock(id: number): Promise<void> {
    return this.#on(id, (holder) => holder.unlock(id));
  }

  reserve(id: number, node: string, replacing: string): Promise<Reservation> {
    return this.#on(id, (holder) => holder.reserve(id, node, replacing));
  }

  unreserve(id: number, node: string): Promise<void> {
    return this.#on(id, (holder) => holder.unreserve(id, node));
  }

  async handover(id: number, vlmcd: string): Promise<void> {
    if (vlmcd !== "" && !this.#find(vlmcd)) {
      const names = this.links.map((link) => link.name).join(", ");
      throw new ArchipelagoError(
        "not-found",
        `there is no vlmcd named ${JSON.stringify(vlmcd)}; there are: ${names}`,
      );
    }
    // The source decides, wherever the lease is at the moment. If it is gone, the holder does.
    const source = (entry: Entry): string | undefined => {
      const { handover, lease } = entry.kind === "volume" ? entry.ownership : {};
      return this.#find(handover?.from)?.client ? handover?.from : lease?.holder;
    };
    await this.#on(id, (holder) => holder.handover(id, vlmcd), source);
  }

  reconcile(id: number): Promise<void> {
    return this.#on(id, (holder) => holder.reconcile(id));
  }

  /** Of the vlmcds that answer. */
  async attachments(): Promise<AttachmentStatus[]> {
    return (
      await Promise.all(
        this.links.map(async ({ client }) => (await client?.attachments().catch(() => [])) ?? []),
      )
    ).flat();
  }
}
