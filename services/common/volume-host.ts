import type { AttachmentStats } from "./admin.ts";
import type { BlockDevice } from "./block-device.ts";
import type { Entry, SnapshotEntry } from "./mapper.ts";
import type { DirtyStatus } from "./object-cache.ts";

export interface AttachmentStatus extends DirtyStatus {
  readonly id: number;
  readonly counters: Omit<AttachmentStats, "name">;
}

/** What mapperd needs of vlmcd: the changes that must be ordered with a volume's I/O. */
export interface VolumeHost {
  openEntry(entry: Entry): Promise<BlockDevice>;
  snapshot(volume: Entry, name: string): Promise<SnapshotEntry>;
  acceptLoss(volume: Entry): Promise<void>;
  /** Writes the volume back and gives up its lease. */
  detach(volume: Entry): Promise<void>;
  /** These three are `busy` while there are clients. */
  shrink(volume: Entry, sizeBytes: number): Promise<void>;
  rollback(volume: Entry, snapshotId: number): Promise<void>;
  remove(entry: Entry): Promise<void>;
  attachments(): Promise<AttachmentStatus[]>;
}
