/**
 * A fixed number of places, shared among accounts. An account gets another only while it holds fewer
 * than are free: one alone has half, and however slow its clients are, the rest is left to the others.
 */
export class Shares {
  readonly #held = new Map<string, number>();
  /** Oldest first. */
  readonly #waiting = new Set<{ readonly account: string; admit(): void }>();
  readonly #size: number;
  #usedCount = 0;

  constructor(size: number) {
    this.#size = size;
  }

  get usedCount(): number {
    return this.#usedCount;
  }

  get waitingCount(): number {
    return this.#waiting.size;
  }

  tryTake(account: string): boolean {
    const held = this.#held.get(account) ?? 0;
    if (held >= this.#size - this.#usedCount) return false;
    this.#held.set(account, held + 1);
    this.#usedCount++;
    return true;
  }

  release(account: string): void {
    const held = this.#held.get(account)! - 1;
    if (held === 0) this.#held.delete(account);
    else this.#held.set(account, held);
    this.#usedCount--;
    for (const waiter of this.#waiting) if (this.tryTake(waiter.account)) waiter.admit();
  }

  /** Runs `work` in a place, once there is one, unless `signal` is aborted first. */
  async within<T>(account: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    if (!this.tryTake(account)) await this.#awaitTurn(account, signal);
    try {
      return await work();
    } finally {
      this.release(account);
    }
  }

  #awaitTurn(account: string, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(waiter);
        reject(signal.reason as unknown);
      };
      const admit = (): void => {
        this.#waiting.delete(waiter);
        signal.removeEventListener("abort", leave);
        resolve();
      };
      const waiter = { account, admit };
      this.#waiting.add(waiter);
      signal.addEventListener("abort", leave);
    });
  }
}
