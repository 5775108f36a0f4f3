import type {
  Allocation,
  BlockDevice,
  DeviceClient,
  DeviceDirectory,
  DeviceInfo,
} from "../../services/common/contracts/block-device.ts";
import { ArchipelagoError } from "../../services/common/contracts/errors.ts";
import { CHUNK_BYTES, piecesOf } from "../../services/common/contracts/geometry.ts";

export interface DeviceCall {
  readonly method: "read" | "write" | "zero" | "flush" | "prefetch" | "allocation";
  readonly offset: number;
  readonly length: number;
  readonly durable?: boolean;
  readonly allocate?: boolean;
}

/** Sparse bytes in RAM, with hooks that make its devices miss, wait or fail. */
export class MemoryVolume {
  readonly sizeBytes: number;
  readonly readOnly: boolean;
  /** Decides whether `tryRead` or `tryWrite` succeeds. */
  hits: () => boolean = () => true;
  /** Awaited before each asynchronous call takes effect; it may delay the call or fail it. */
  before: (call: DeviceCall) => Promise<void> | void = () => {};
  readonly chunks = new Map<number, Buffer>();

  constructor(sizeBytes: number, readOnly = false) {
    this.sizeBytes = sizeBytes;
    this.readOnly = readOnly;
  }

  contents(offset: number, length: number): Buffer {
    const data = Buffer.alloc(length);
    this.copyOut(offset, data, 0, length);
    return data;
  }

  copyOut(offset: number, target: Buffer, start: number, length: number): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      const at = start + piece.position;
      const chunk = this.chunks.get(piece.index);
      if (chunk === undefined) target.fill(0, at, at + piece.length);
      else chunk.copy(target, at, piece.offset, piece.offset + piece.length);
    }
  }

  copyIn(offset: number, source: Buffer, start = 0, length = source.length): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      const at = start + piece.position;
      source.copy(this.#allocate(piece.index), piece.offset, at, at + piece.length);
    }
  }

  zero(offset: number, length: number, allocate: boolean): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      const chunk = allocate ? this.#allocate(piece.index) : this.chunks.get(piece.index);
      if (!allocate && piece.length === CHUNK_BYTES) this.chunks.delete(piece.index);
      else chunk?.fill(0, piece.offset, piece.offset + piece.length);
    }
  }

  #allocate(index: number): Buffer {
    let chunk = this.chunks.get(index);
    if (chunk === undefined) this.chunks.set(index, (chunk = Buffer.alloc(CHUNK_BYTES)));
    return chunk;
  }
}

/** Offers memory volumes, and notes every breach of the `BlockDevice` contract by their user. */
export class MemoryDirectory implements DeviceDirectory {
  readonly volumes = new Map<string, MemoryVolume>();
  readonly openDevices = new Set<BlockDevice>();
  readonly breaches: string[] = [];
  /** Awaited by `open`; it may delay the call or fail it. */
  beforeOpen: (client: DeviceClient) => Promise<void> | void = () => {};

  add(name: string, sizeBytes: number, readOnly = false): MemoryVolume {
    const volume = new MemoryVolume(sizeBytes, readOnly);
    this.volumes.set(name, volume);
    return volume;
  }

  async names(): Promise<string[]> {
    return [...this.volumes.keys()];
  }

  async describe(name: string): Promise<DeviceInfo> {
    return this.#find(name);
  }

  async open(name: string, client: DeviceClient): Promise<BlockDevice> {
    await this.beforeOpen(client);
    const device = new MemoryDevice(this.#find(name), this);
    this.openDevices.add(device);
    return device;
  }

  #find(name: string): MemoryVolume {
    const volume = this.volumes.get(name);
    if (volume === undefined) throw new ArchipelagoError("not-found", `there is no volume "${name}"`);
    return volume;
  }
}

/** Left wherever the contract leaves bytes undefined, so that a reply that carries them is noticed. */
const GARBAGE = 0xdb;

class MemoryDevice implements BlockDevice {
  readonly sizeBytes: number;
  readonly readOnly: boolean;
  readonly #volume: MemoryVolume;
  readonly #directory: MemoryDirectory;
  #running = 0;
  #closed = false;

  constructor(volume: MemoryVolume, directory: MemoryDirectory) {
    this.sizeBytes = volume.sizeBytes;
    this.readOnly = volume.readOnly;
    this.#volume = volume;
    this.#directory = directory;
  }

  tryRead(offset: number, target: Buffer, start: number, length: number): boolean {
    this.#check("read", offset, length);
    const hit = this.#volume.hits();
    if (hit) this.#volume.copyOut(offset, target, start, length);
    else target.fill(GARBAGE, start, start + length);
    return hit;
  }

  tryWrite(offset: number, source: Buffer, start: number, length: number): boolean {
    this.#check("write", offset, length);
    const hit = this.#volume.hits();
    if (hit) this.#volume.copyIn(offset, source, start, length);
    return hit;
  }

  read(offset: number, target: Buffer): Promise<void> {
    target.fill(GARBAGE);
    const call = { method: "read", offset, length: target.length } as const;
    return this.#run(call, () => this.#volume.copyOut(offset, target, 0, target.length));
  }

  write(offset: number, source: Buffer, options: { durable: boolean }): Promise<void> {
    const call = { method: "write", offset, length: source.length, ...options } as const;
    return this.#run(call, () => this.#volume.copyIn(offset, source));
  }

  zero(offset: number, length: number, options: { durable: boolean; allocate: boolean }): Promise<void> {
    const call = { method: "zero", offset, length, ...options } as const;
    return this.#run(call, () => this.#volume.zero(offset, length, options.allocate));
  }

  flush(): Promise<void> {
    return this.#run({ method: "flush", offset: 0, length: 0 }, () => {});
  }

  prefetch(offset: number, length: number): Promise<void> {
    return this.#run({ method: "prefetch", offset, length }, () => {});
  }

  allocation(offset: number, length: number, countMax: number): Promise<Allocation[]> {
    return this.#run({ method: "allocation", offset, length }, () => {
      const runs: { length: number; zero: boolean }[] = [];
      for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
        const zero = !this.#volume.chunks.has(piece.index);
        const last = runs.at(-1);
        if (last?.zero === zero) last.length += piece.length;
        else if (runs.length < countMax) runs.push({ length: piece.length, zero });
        else break;
      }
      return runs;
    });
  }

  close(): void {
    if (this.#closed) this.#directory.breaches.push("closed twice");
    if (this.#running > 0) this.#directory.breaches.push("closed with calls running");
    this.#closed = true;
    this.#directory.openDevices.delete(this);
  }

  async #run<Result>(call: DeviceCall, effect: () => Result): Promise<Result> {
    this.#check(call.method, call.offset, call.length);
    this.#running++;
    try {
      await this.#volume.before(call);
      return effect();
    } finally {
      this.#running--;
    }
  }

  #check(method: DeviceCall["method"], offset: number, length: number): void {
    const { breaches } = this.#directory;
    if (this.#closed) breaches.push(`${method} after close`);
    if (this.readOnly && (method === "write" || method === "zero")) breaches.push(`${method} when read-only`);
    if (method !== "flush" && !(length > 0 && offset >= 0 && offset + length <= this.sizeBytes)) {
      breaches.push(`${method} of ${length} bytes at ${offset}`);
    }
  }
}
