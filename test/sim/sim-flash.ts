import type { FlashPolicy } from "../../services/cached/flash/block-store.ts";
import type { FlashDevice } from "../../services/cached/flash/device.ts";
import { FlashTier } from "../../services/cached/flash/flash-tier.ts";
import type { ObjectStore } from "../../services/common/contracts/object-store.ts";
import { silentLogger } from "../../services/common/platform/log.ts";
import { Random } from "../support/random.ts";

type Call = "read" | "write" | "sync";

/** A flash device in memory, which takes its calls in any order and forgets what was not synced. */
export class SimFlash implements FlashDevice {
  readonly sizeBytes: number;
  readonly sectorBytes: number;
  readonly bytes: Buffer;
  readonly calls: Record<Call, number> = { read: 0, write: 0, sync: 0 };
  /** Decides when a call takes effect. One that never does hangs. */
  defer: (step: () => void) => unknown = setImmediate;
  /** May throw. */
  before: (call: Call) => void = () => {};
  /** What each sector held at the last sync, for those written since. */
  readonly #synced = new Map<number, Buffer>();

  constructor(sizeBytes: number, sectorBytes = 512) {
    this.sizeBytes = sizeBytes;
    this.sectorBytes = sectorBytes;
    this.bytes = Buffer.alloc(sizeBytes);
  }

  allocate(length: number): Buffer {
    return Buffer.alloc(length);
  }

  #run(call: Call, offset: number, length: number, effect: () => void): Promise<void> {
    if (offset % this.sectorBytes || length % this.sectorBytes || offset + length > this.sizeBytes)
      throw new Error(`a ${call} of ${length} bytes at ${offset}`);
    this.calls[call]++;
    return new Promise((resolve, reject) =>
      this.defer(() => {
        try {
          this.before(call);
          resolve(effect());
        } catch (error) {
          reject(error);
        }
      }),
    );
  }

  read(target: Buffer, offset: number): Promise<void> {
    return this.#run("read", offset, target.length, () => this.bytes.copy(target, 0, offset));
  }

  write(source: Buffer, offset: number): Promise<void> {
    return this.#run("write", offset, source.length, () => {
      for (let at = offset; at < offset + source.length; at += this.sectorBytes)
        if (!this.#synced.has(at))
          this.#synced.set(at, Buffer.from(this.bytes.subarray(at, at + this.sectorBytes)));
      source.copy(this.bytes, offset);
    });
  }

  sync(): Promise<void> {
    return this.#run("sync", 0, 0, () => this.#synced.clear());
  }

  losePower(random: Random): void {
    const share = random.pick([0.02, 0.5, 1]);
    for (const [at, former] of this.#synced) if (random.chance(share)) former.copy(this.bytes, at);
    this.#synced.clear();
  }
}

const fallbackRandom = new Random(1);

export function tierOn(
  store: ObjectStore,
  devices: FlashDevice[],
  policy: FlashPolicy,
  options: object = {},
  random = fallbackRandom,
) {
  const newLineId = () => 1 + random.below(2 ** 31);
  return FlashTier.open(store, {
    devices,
    policy,
    storeId: "store",
    nextId: Infinity,
    log: silentLogger,
    newLineId,
    ...options,
  });
}
