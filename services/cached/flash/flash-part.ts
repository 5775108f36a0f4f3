import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import { repeat } from "../../common/platform/concurrency.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import { ScanFilter, WriteBudget } from "./admission.ts";
import type { BlockStore, FlashPolicy } from "./block-store.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { FlashDevice } from "./device.ts";
import { type Line, Lines } from "./lines.ts";
import { LogStore } from "./log-store.ts";
import { Medium } from "./medium.ts";
import type { BucketData, ObjectKey } from "./record.ts";
import { SetStore } from "./set-store.ts";
import { SetMemStore } from "./setmem-store.ts";

const STORES = { log: LogStore, setmem: SetMemStore, set: SetStore };
const LINES = { min: 64, max: 65_536, bytesEach: 256 * 1024 };
const CHECKPOINT_MS = 60_000;
/** A checkpoint is worth its wear once this many times its size has been admitted. */
const CHECKPOINT_WORTH = 8;

export interface PartOptions {
  readonly policy: FlashPolicy;
  /** Whatever decides which objects come to this part. */
  readonly identity: string;
  readonly budgetBytesPerDay: number | undefined;
  readonly warn: Warn;
  readonly newLineId: (() => number) | undefined;
}

export function keyIn({ generation, id }: Line, index: number): ObjectKey {
  return { generation, line: id, index };
}

/** All that the tier keeps for one device. */
export class FlashPart {
  readonly medium: Medium;
  readonly store: BlockStore;
  readonly lines: Lines;
  readonly counters = { admitted: 0, scans: 0, overBudget: 0 };
  readonly scans: ScanFilter;
  readonly #budget: WriteBudget | undefined;
  readonly #checkpoints: Checkpoints;
  readonly #areaBytes: number;
  readonly #stopSaving: () => void;
  #saving = Promise.resolve();
  #admittedWhenSaved = 0;

  constructor(device: FlashDevice, { policy, identity, budgetBytesPerDay, warn, newLineId }: PartOptions) {
    const { sizeBytes } = device;
    const linesMax = Math.min(LINES.max, Math.max(LINES.min, Math.floor(sizeBytes / LINES.bytesEach)));
    const areaBytes = (this.#areaBytes = Checkpoints.areaBytesFor(
      STORES[policy].indexBytesFor(sizeBytes),
      linesMax,
    ));
    const medium = (this.medium = new Medium(device, warn));
    const lines = (this.lines = new Lines(linesMax, newLineId));
    const store = (this.store = new STORES[policy](medium, 2 * areaBytes, sizeBytes - 2 * areaBytes, (key) =>
      lines.renew(key.generation, key.line),
    ));
    this.scans = new ScanFilter(store.entryCount);
    this.#budget = budgetBytesPerDay === undefined ? undefined : new WriteBudget(budgetBytesPerDay);
    this.#checkpoints = new Checkpoints({
      medium,
      store,
      lines,
      areaBytes,
      identity: `${identity} ${policy} ${sizeBytes}`,
    });
    this.#stopSaving = repeat(
      CHECKPOINT_MS,
      () => this.#saveIfWorthIt(),
      () => undefined,
    );
  }

  /** The RAM that grows with the device. */
  get indexBytes(): number {
    return this.store.index.length + this.scans.objects.byteLength;
  }

  load(nextId: number): Promise<boolean> {
    return this.#checkpoints.load(nextId);
  }

  offer(line: Line, index: number, bucket: number, data: BucketData, wasReused: boolean): void {
    // It would only push out what the device may yet serve.
    if (this.medium.isHung) return;
    const key = keyIn(line, index);
    if (!wasReused && !this.scans.admits(key, bucket)) {
      this.counters.scans++;
    } else if (this.#budget?.admits(this.medium.counters.writtenBytes) === false) {
      this.counters.overBudget++;
    } else if (this.store.put(key, bucket, data)) {
      line.hasData = true;
      this.counters.admitted++;
    }
  }

  async #saveIfWorthIt(): Promise<void> {
    const admittedBytes = (this.counters.admitted - this.#admittedWhenSaved) * BUCKET_BYTES;
    if (admittedBytes >= CHECKPOINT_WORTH * this.#areaBytes) await this.save();
  }

  save(): Promise<void> {
    this.#admittedWhenSaved = this.counters.admitted;
    return (this.#saving = this.#saving.then(() => this.#checkpoints.save()));
  }

  /** Nothing is written through it any more. */
  async close(): Promise<void> {
    this.#stopSaving();
    this.lines.closeAll();
    await this.save();
    await this.store.finishWrites();
    this.medium.close();
  }
}
