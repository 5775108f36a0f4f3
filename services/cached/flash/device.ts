/** A file or block device, or a part of one. Offsets and lengths are multiples of `sectorBytes`. */
export interface FlashDevice {
  readonly sizeBytes: number;
  readonly sectorBytes: number;
  /** Zeroed memory that it can read into and write from. */
  allocate(length: number): Buffer;
  read(target: Buffer, offset: number): Promise<void>;
  write(source: Buffer, offset: number): Promise<void>;
  sync(): Promise<void>;
}

export const PAGE_BYTES = 4096;

export function roundUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

export function roundDown(value: number, unit: number): number {
  return value - (value % unit);
}

/** Stands for a device that had failed before the start, so that its misses and errors are counted like any others. */
export function failedDevice(reason: string): FlashDevice {
  const fail = (): Promise<void> => Promise.reject(new Error(reason));
  return {
    sizeBytes: 512 * 1024,
    sectorBytes: PAGE_BYTES,
    allocate: (length) => Buffer.alloc(length),
    read: fail,
    write: fail,
    sync: fail,
  };
}
