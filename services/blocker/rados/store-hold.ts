import { randomUUID } from "node:crypto";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import { delay, repeat } from "../../common/platform/concurrency.ts";
import { isRunning, type ProcessId } from "./local-process.ts";
import type { Pool } from "./pool.ts";
import { readRecord, swapRecord } from "./records.ts";

const HOLDERS_FORMAT: Format = { magic: "ARCHHOLD", version: 1, title: "list of holders" };
const RECORD = "holders";

const BEAT_MS = 1000;
/** Counted in answered reads and not in time, so that an outage of the pool makes nobody look dead. */
const SILENT_BEATS_MAX = 6;

interface Holder extends ProcessId {
  readonly id: string;
  readonly kind: "shared" | "exclusive";
  readonly beat: number;
}

/**
 * Keeps `serve` from sharing a store by mistake. Holders list themselves in a record, and count up in it
 * while they run. The data's safety rests on fencing, and not on this.
 */
export class StoreHold {
  readonly #pool: Pool;
  #self: Holder;
  #stopBeating: (() => void) | undefined;
  #beating: Promise<unknown> | undefined;
  /** For each other holder, its last beat and how often that has been seen again. */
  #seen = new Map<string, { beat: number; silentBeats: number }>();

  constructor(pool: Pool, kind: Holder["kind"], self: ProcessId) {
    this.#pool = pool;
    this.#self = { ...self, id: randomUUID(), kind, beat: 0 };
  }

  /** `onDisplaced` is called if this process was taken for dead, and a rival has the store. */
  async take(onDisplaced: (error: ArchipelagoError) => void): Promise<void> {
    while (!(await this.#beat())) await delay(BEAT_MS);
    const beat = async (): Promise<void> => {
      this.#beating = this.#beat();
      await this.#beating;
    };
    this.#stopBeating = repeat(BEAT_MS, beat, (error) => {
      if (!hasCode(error, "busy")) return;
      this.#stopBeating?.();
      onDisplaced(error as ArchipelagoError);
    });
  }

  async release(): Promise<void> {
    this.#stopBeating?.();
    await this.#beating?.catch(() => undefined);
    for (;;) {
      const { version, others } = await this.#read();
      if (await this.#swap(version, others)) return;
    }
  }

  async #read(): Promise<{ version: number; others: Holder[] }> {
    const { version, data } = await readRecord(this.#pool, RECORD, 0);
    const holders = data ? decodeJsonFrame<Holder[]>(HOLDERS_FORMAT, data, this.#pool.name) : [];
    return { version, others: holders.filter(({ id }) => id !== this.#self.id) };
  }

  #swap(version: number, holders: Holder[]): Promise<boolean> {
    return swapRecord(this.#pool, RECORD, version, encodeJsonFrame(HOLDERS_FORMAT, holders));
  }

  /** `undefined` while it has neither moved nor been silent for long. */
  #isAlive(holder: Holder): boolean | undefined {
    const seen = this.#seen.get(holder.id);
    const running = isRunning(holder, this.#self);
    if (running !== undefined || !seen) return running;
    if (seen.beat !== holder.beat) return true;
    return seen.silentBeats >= SILENT_BEATS_MAX ? false : undefined;
  }

  #note(holders: readonly Holder[]): void {
    this.#seen = new Map(
      holders.map(({ id, beat }) => {
        const seen = this.#seen.get(id);
        return [id, { beat, silentBeats: seen?.beat === beat ? seen.silentBeats + 1 : 1 }];
      }),
    );
  }

  /** Lists this process and drops the dead. False while a rival may be either. */
  async #beat(): Promise<boolean> {
    this.#self = { ...this.#self, beat: this.#self.beat + 1 };
    for (;;) {
      const { version, others } = await this.#read();
      const remaining = others.filter((other) => this.#isAlive(other) !== false);
      const rivals = remaining.filter(({ kind }) => kind === "exclusive" || this.#self.kind === "exclusive");
      const rival = rivals.find((other) => this.#isAlive(other));
      if (rival) {
        throw new ArchipelagoError(
          "busy",
          `${this.#pool.name} is in use by another Archipelago server (process ${rival.pid} on ${rival.host}); ` +
            "stop that one and start again, or choose another namespace with --store",
        );
      }
      if (rivals.length > 0 || (await this.#swap(version, [...remaining, this.#self]))) {
        this.#note(remaining);
        return rivals.length === 0;
      }
    }
  }
}
