import { randomInt } from "node:crypto";
import { LRUCache } from "lru-cache";
import { FROZEN, type Owner } from "../../common/contracts/object-store.ts";

/** An unbroken line of a generation's owners, all of whose writes came through here. Its id is part of every key. */
export interface Line {
  readonly generation: number;
  id: number;
  /** That of its last owner, or `FROZEN`. */
  epoch: number;
  /** Its owner has fenced it in this process, and may yet write. */
  isOpen: boolean;
  hasData: boolean;
}

export type SavedLine = Pick<Line, "generation" | "id" | "epoch">;

/** Ending a line is how a generation's buckets are dropped: no key leads to them any more. */
export class Lines {
  /** The highest generation or epoch met. A store that has not issued it was restored from a backup. */
  highestId = 0;
  readonly #byGeneration: LRUCache<number, Line>;
  readonly #newId: () => number;

  constructor(countMax: number, newId = (): number => randomInt(1, 2 ** 48)) {
    this.#newId = newId;
    this.#byGeneration = new LRUCache({ maxSize: countMax, sizeCalculation: () => 1 });
  }

  #begin(generation: number, epoch: number): Line {
    const line = { generation, id: this.#newId(), epoch, isOpen: false, hasData: false };
    this.#byGeneration.set(generation, line);
    this.highestId = Math.max(this.highestId, generation);
    return line;
  }

  of(generation: number): Line | undefined {
    return this.#byGeneration.get(generation);
  }

  /** The line that has what this owner or reader would find in the store. */
  current({ generation, epoch }: Owner): Line | undefined {
    const line = this.of(generation);
    if (line?.epoch === epoch) return line;
    return epoch === FROZEN ? this.#begin(generation, FROZEN) : undefined;
  }

  /** `follows` is the last epoch that anyone may have written under. */
  fence({ generation, epoch }: Owner, follows: number | undefined): void {
    let line = this.of(generation);
    if (line && line.epoch > epoch) return;
    const isUnbroken = line?.epoch === follows || (line?.isOpen && line.epoch === epoch);
    if (!line || !isUnbroken) line = this.#begin(generation, epoch);
    line.epoch = epoch;
    line.isOpen = true;
    this.highestId = Math.max(this.highestId, epoch);
  }

  freeze({ generation, epoch }: Owner): void {
    const line = this.of(generation);
    if (line?.epoch === epoch) Object.assign(line, { epoch: FROZEN, isOpen: false });
  }

  /** Drops all its buckets, and goes on under the same owner. */
  renew(generation: number, id: number): void {
    const line = this.of(generation);
    if (line?.id === id) this.#begin(generation, line.epoch).isOpen = line.isOpen;
  }

  #oldestFirst(): Line[] {
    return [...this.#byGeneration.values()].reverse();
  }

  renewAll(): void {
    for (const { generation, id } of this.#oldestFirst()) this.renew(generation, id);
  }

  /** Oldest first. An open line is left out, since a crash would lose track of its later writes. */
  save(): SavedLine[] {
    return this.#oldestFirst()
      .filter(({ isOpen, hasData }) => hasData && !isOpen)
      .map(({ generation, id, epoch }) => ({ generation, id, epoch }));
  }

  isStillGood({ generation, id }: SavedLine): boolean {
    return this.#byGeneration.peek(generation)?.id === id;
  }

  closeAll(): void {
    for (const line of this.#byGeneration.values()) line.isOpen = false;
  }

  restore(saved: readonly SavedLine[], highestId: number): void {
    for (const line of saved)
      this.#byGeneration.set(line.generation, { ...line, isOpen: false, hasData: true });
    this.highestId = highestId;
  }
}
