/** A cache line, which keeps payloads aligned for copying. */
const GRAIN_BYTES = 64;

interface Gap {
  start: number;
  end: number;
}

/**
 * Lends out parts of one allocation, so resident memory has a bound that does not depend on the
 * garbage collector. The lowest gap that fits is used: it is the likeliest to be in the CPU's cache,
 * and pages that are never needed are never touched.
 */
export class Arena {
  readonly #memory: ArrayBuffer;
  /** In order, and never adjacent. */
  readonly #gaps: Gap[];
  #loansLeft: number;
  #freeBytes: number;

  constructor(sizeBytes: number, loansMax: number) {
    this.#memory = new ArrayBuffer(sizeBytes);
    this.#gaps = [{ start: 0, end: sizeBytes }];
    this.#loansLeft = loansMax;
    this.#freeBytes = sizeBytes;
  }

  get freeBytes(): number {
    return this.#freeBytes;
  }

  /** The loan holds whatever its last user left there. */
  take(length: number): Buffer | undefined {
    if (this.#loansLeft === 0) return undefined;
    const size = roundUp(length);
    const index = this.#gaps.findIndex((gap) => gap.end - gap.start >= size);
    const gap = this.#gaps[index];
    if (gap === undefined) return undefined;
    const loan = Buffer.from(this.#memory, gap.start, length);
    gap.start += size;
    if (gap.start === gap.end) this.#gaps.splice(index, 1);
    this.#loansLeft--;
    this.#freeBytes -= size;
    return loan;
  }

  owns(loan: Buffer): boolean {
    return loan.buffer === this.#memory;
  }

  release(loan: Buffer): void {
    const start = loan.byteOffset;
    const end = start + roundUp(loan.length);
    const found = this.#gaps.findIndex((gap) => gap.end > start);
    const index = found < 0 ? this.#gaps.length : found;
    const before = index > 0 ? this.#gaps[index - 1] : undefined;
    const after = this.#gaps[index];
    if (after !== undefined && after.start < end) throw new Error("a loan was released twice");

    if (before?.end === start && after?.start === end) {
      before.end = after.end;
      this.#gaps.splice(index, 1);
    } else if (before?.end === start) before.end = end;
    else if (after?.start === end) after.start = start;
    else this.#gaps.splice(index, 0, { start, end });
    this.#loansLeft++;
    this.#freeBytes += end - start;
  }
}

function roundUp(length: number): number {
  return Math.ceil(length / GRAIN_BYTES) * GRAIN_BYTES;
}
