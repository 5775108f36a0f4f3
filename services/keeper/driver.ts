import type { MappedDevice } from "../common/contracts/devices.ts";
import type { Session } from "./nbd/handshake.ts";

/** How long I/O waits for a server that is away, before the device fails for good. */
export const WAITING_SECONDS_MAX = 3600;

/** One block device, as its driver runs it. */
export interface Attachment {
  /** The kernel's name for it, such as nbd0. */
  readonly name: string;
  /** Carries on over a new connection, which it takes over even if it fails. */
  resume(session: Session): Promise<void>;
  /** Fails all I/O from now on, and what is waiting. */
  abandon(): Promise<void>;
  grow(sizeBytes: number): Promise<void>;
  /** Says whether the device is to go when its last user closes it. */
  endOnLastClose(shouldEnd: boolean): Promise<void>;
  /** Frees what this process has of it. */
  dispose(): void;
}

export interface Plan {
  /** Random. The device carries it where sysfs shows it. */
  readonly id: string;
  readonly readOnly: boolean;
  /** To be called whenever the connection may have broken. */
  readonly onBroken: () => void;
}

export interface Driver {
  readonly kind: MappedDevice["driver"];
  /** Makes a device, which may go again unless `hold` opens it. Takes the session over even if it fails. */
  attach(plan: Plan, session: Session, hold: (attachment: Attachment) => Promise<void>): Promise<void>;
  /** Takes over a device of an earlier keeper, if such devices outlive their keeper. */
  adopt?(plan: Plan, name: string): Attachment;
}
