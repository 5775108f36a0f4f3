/** The changes that started between two questions about them. */
class Cohort {
  #runningCount = 0;
  #markSettled: (() => void) | undefined;

  readonly #leave = (): void => {
    if (--this.#runningCount === 0) this.#markSettled?.();
  };

  add(change: Promise<void>): void {
    this.#runningCount++;
    change.then(this.#leave, this.#leave);
  }

  /** Nothing is added afterwards. `undefined` if all have settled. */
  close(): Promise<void> | undefined {
    return this.#runningCount === 0 ? undefined : new Promise((resolve) => (this.#markSettled = resolve));
  }
}

/**
 * One connection's place among those of a volume. A client that loses a connection repeats its
 * unanswered changes on another and goes on, so the originals must have settled by then.
 */
export class ChangeOrder {
  /** Set while this connection's calls must wait for another's changes. */
  barrier: Promise<unknown> | undefined;
  readonly #all: Set<ChangeOrder>;
  #latest = new Cohort();
  readonly #earlier = new Set<Promise<void>>();
  #isLeaving = false;

  /** The server may not have seen a connection break yet, so a new one waits for all that is under way. */
  constructor(all: Set<ChangeOrder>) {
    this.#all = all;
    this.#waitFor([...all].flatMap((other) => other.#running()));
    all.add(this);
  }

  #running(): Promise<void>[] {
    const settled = this.#latest.close();
    this.#latest = new Cohort();
    if (settled) this.#earlier.add(settled);
    void settled?.then(() => this.#earlier.delete(settled));
    return [...this.#earlier];
  }

  #waitFor(changes: readonly Promise<void>[]): void {
    if (changes.length === 0) return;
    const barrier = (this.barrier = Promise.allSettled([this.barrier, ...changes]).then(() => {
      if (this.barrier === barrier) this.barrier = undefined;
    }));
  }

  #holdOthersFor(changes: readonly Promise<void>[]): void {
    for (const other of this.#all) if (other !== this) other.#waitFor(changes);
  }

  track(change: Promise<void>): Promise<void> {
    this.#latest.add(change);
    if (this.#isLeaving) this.#holdOthersFor([change]);
    return change;
  }

  noteLeaving(): void {
    if (this.#isLeaving) return;
    this.#isLeaving = true;
    this.#holdOthersFor(this.#running());
  }

  close(): void {
    this.#all.delete(this);
  }
}
