/** A run of bytes that all hold data, or all read as zero and take no space. */
export interface Allocation {
  readonly length: number;
  readonly zero: boolean;
}

/** A run of bytes that two snapshots have in common, or not. */
export interface Difference {
  readonly length: number;
  readonly changed: boolean;
}

/**
 * One client's handle on a volume or snapshot. The caller has checked that every range is inside
 * `sizeBytes` and not empty, and that it does not change a read-only device. Any alignment works.
 * Failures are `ArchipelagoError`s. A buffer belongs to the device until the call has settled, and
 * is not touched afterwards.
 */
export interface BlockDevice {
  readonly sizeBytes: number;
  readonly readOnly: boolean;

  /**
   * Fills `target[start, start + length)` at once if RAM holds it all. On `false` that part of
   * `target` is undefined, and the caller uses `read`. Never throws.
   */
  tryRead(offset: number, target: Buffer, start: number, length: number): boolean;
  /**
   * Writes `source[start, start + length)` at once if that needs no waiting. On `false` a part may
   * have been written, and the caller repeats the whole with `write`. Never throws.
   */
  tryWrite(offset: number, source: Buffer, start: number, length: number): boolean;

  read(offset: number, target: Buffer): Promise<void>;
  write(offset: number, source: Buffer, options: { readonly durable: boolean }): Promise<void>;
  /** Makes a range of any length read as zero. With `allocate` it keeps its space, and is slow. */
  zero(
    offset: number,
    length: number,
    options: { readonly durable: boolean; readonly allocate: boolean },
  ): Promise<void>;
  /** Makes durable every change that has been answered on any handle of this volume. */
  flush(): Promise<void>;
  /** Loads a range of any length into the cache, as far as that is useful. */
  prefetch(offset: number, length: number): Promise<void>;
  /** Between one and `countMax` runs from `offset` on. They may cover less than `length`, never more. */
  allocation(offset: number, length: number, countMax: number): Promise<Allocation[]>;
  /** Like `allocation`, for where a snapshot differs from one of its `DeviceDirectory.bases`. */
  differences?(baseId: number, offset: number, length: number, countMax: number): Promise<Difference[]>;
  /**
   * Counts a read, write or zeroing against the volume's caps, and says how long to put it off. The
   * caller waits before it takes memory, so that a capped volume holds none that others need.
   */
  paceMs?(dataBytes: number): number;
  /** The client may be gone, and repeat on another handle what this one has not answered. */
  noteLeaving?(): void;
  /** Called once, after every other call has settled. */
  close(): void;
}

export interface DeviceInfo {
  readonly sizeBytes: number;
  readonly readOnly: boolean;
}

export interface DeviceClient {
  /** For messages: an address, or "unix". */
  readonly address: string;
  /** It runs on this machine (a Unix socket or loopback), so it does not outlive a reboot. */
  readonly local: boolean;
}

/** The devices that a server offers, by name. */
export interface DeviceDirectory {
  names(): Promise<string[]>;
  /** Looks a device up without attaching to it. Fails with `not-found`. */
  describe(name: string): Promise<DeviceInfo>;
  /** The ids of the snapshots that a device can be compared with, by name. Only a snapshot has any. */
  bases?(name: string): Promise<Map<string, number>>;
  /** Fails with `not-found` or `busy`. */
  open(name: string, client: DeviceClient): Promise<BlockDevice>;
}
