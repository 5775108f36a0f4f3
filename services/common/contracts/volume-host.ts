import type { AttachmentStats, Mapping, Reservation } from "./admin.ts";
import type { SealRequest, SnapshotEntry } from "./mapper.ts";

export interface AttachmentStatus
  extends
    Omit<AttachmentStats, "name">,
    Pick<Mapping, "vlmcd" | "role" | "cacheMode" | "cacheNode" | "mirrorNode" | "mirror" | "dirtyBytes"> {
  readonly id: number;
  readonly dirtyAgeMs: number;
  /** Why the store refuses its dirty data, or why its I/O waits; else "". */
  readonly problem: string;
}

/**
 * What mapperd needs of vlmcd: the changes that must be ordered with a volume's I/O. Each is `busy` if
 * another vlmcd has clients on the volume.
 */
export interface VolumeHost {
  snapshot(id: number, request: Pick<SealRequest, "snapshot" | "keeper">): Promise<SnapshotEntry>;
  /** These three are `busy` while there are any clients, or a reservation. */
  shrink(id: number, sizeBytes: number): Promise<void>;
  rollback(id: number, snapshotId: number): Promise<void>;
  remove(id: number): Promise<void>;
  acceptLoss(id: number): Promise<void>;
  /** Takes the volume even from a holder with clients, and shuts those out. */
  unlock(id: number): Promise<void>;
  /** As in `Admin`. */
  reserve(id: number, node: string, replacing: string): Promise<Reservation>;
  unreserve(id: number, node: string): Promise<void>;
  /** Admits a second vlmcd, or with "" nobody. */
  handover(id: number, vlmcd: string): Promise<void>;
  /** Brings the volume in line with its policy. One without clients is written back and let go. */
  reconcile(id: number): Promise<void>;
  attachments(): Promise<AttachmentStatus[]>;
}

/** One vlmcd. */
export interface VolumeHolder extends VolumeHost {
  /** Stops using a volume, unless it has clients on it and is not asked by its partner in a handover. */
  yieldTo(id: number, toPartner: boolean): Promise<boolean>;
}
