export interface DeviceRequest {
  /** The caller's name for the device: any text of up to 256 bytes. */
  readonly key: string;
  /** The NBD server, as `unix:PATH` or `HOST:PORT`. */
  readonly nbd: string;
  readonly exportName: string;
  readonly readOnly: boolean;
}

export interface MappedDevice extends DeviceRequest {
  /** Such as `/dev/nbd0` or `/dev/loop3`. */
  readonly path: string;
  /** `fuse` is a loop device over a FUSE file, for a kernel without the NBD driver. */
  readonly driver: "kernel" | "fuse";
  readonly sizeBytes: number;
  /** `waiting`: I/O waits for the server. `failed`: I/O fails for good, and all that is left is to unmap it. */
  readonly state: "ok" | "waiting" | "failed";
  /** Why the state is not `ok`; else "". */
  readonly problem: string;
}

/** Gives one host block devices for NBD exports, and keeps them connected. Every call may be repeated. */
export interface DeviceKeeper {
  /** `exists` if the key has a device that was asked for differently. */
  map(request: DeviceRequest): Promise<MappedDevice>;
  /** Gives the device the size that its export has now. */
  grow(key: string): Promise<MappedDevice>;
  /** Flushes and disconnects. `busy` while the device is mounted or open; `lost` if it is gone but was not flushed. */
  unmap(key: string): Promise<void>;
  list(): Promise<MappedDevice[]>;
}
