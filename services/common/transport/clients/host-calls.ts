import type { Reservation } from "../../contracts/admin.ts";
import type { SealRequest, SnapshotEntry } from "../../contracts/mapper.ts";
import type { AttachmentStatus, VolumeHolder } from "../../contracts/volume-host.ts";
import type {
  HostAnswer as AnswerMessage,
  HostCall as CallMessage,
} from "../generated/archipelago/v1/host.ts";
import { done, type Handlers } from "../streams/responder.ts";
import type { Session } from "../streams/session.ts";

export type HostCall = NonNullable<CallMessage["body"]>;
export type HostAnswer = NonNullable<AnswerMessage["body"]>;

export function hostHandlers(host: VolumeHolder): Handlers<HostCall, HostAnswer> {
  return {
    snapshot: async ({ id, ...request }) => JSON.stringify(await host.snapshot(id, request)),
    shrink: ({ id, sizeBytes }) => done(host.shrink(id, sizeBytes)),
    rollback: ({ id, snapshotId }) => done(host.rollback(id, snapshotId)),
    remove: (id) => done(host.remove(id)),
    acceptLoss: (id) => done(host.acceptLoss(id)),
    unlock: (id) => done(host.unlock(id)),
    reserve: ({ id, node, replacing }) => host.reserve(id, node, replacing),
    unreserve: ({ id, node }) => done(host.unreserve(id, node)),
    handover: ({ id, vlmcd }) => done(host.handover(id, vlmcd)),
    settle: (id) => done(host.reconcile(id)),
    yieldTo: ({ id, toPartner }) => host.yieldTo(id, toPartner),
    attachments: async () => ({ attachments: await host.attachments() }),
  };
}

/** A vlmcd, over one stream. */
export class RemoteHolder implements VolumeHolder {
  readonly #session: Session<HostCall, HostAnswer>;

  constructor(session: Session<HostCall, HostAnswer>) {
    this.#session = session;
  }

  async snapshot(id: number, request: Pick<SealRequest, "snapshot" | "keeper">): Promise<SnapshotEntry> {
    return JSON.parse(await this.#session.call("snapshot", { ...request, id })) as SnapshotEntry;
  }

  async shrink(id: number, sizeBytes: number): Promise<void> {
    await this.#session.call("shrink", { id, sizeBytes });
  }

  async rollback(id: number, snapshotId: number): Promise<void> {
    await this.#session.call("rollback", { id, snapshotId });
  }

  async remove(id: number): Promise<void> {
    await this.#session.call("remove", id);
  }

  async acceptLoss(id: number): Promise<void> {
    await this.#session.call("acceptLoss", id);
  }

  async unlock(id: number): Promise<void> {
    await this.#session.call("unlock", id);
  }

  reserve(id: number, node: string, replacing: string): Promise<Reservation> {
    return this.#session.call("reserve", { id, node, replacing });
  }

  async unreserve(id: number, node: string): Promise<void> {
    await this.#session.call("unreserve", { id, node, replacing: "" });
  }

  async handover(id: number, vlmcd: string): Promise<void> {
    await this.#session.call("handover", { id, vlmcd });
  }

  async reconcile(id: number): Promise<void> {
    await this.#session.call("settle", id);
  }

  yieldTo(id: number, toPartner: boolean): Promise<boolean> {
    return this.#session.call("yieldTo", { id, toPartner });
  }

  async attachments(): Promise<AttachmentStatus[]> {
    return (await this.#session.call("attachments", {})).attachments as AttachmentStatus[];
  }
}
