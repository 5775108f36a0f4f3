/** Wakes everyone who waits for something to change. They check for themselves what did. */
export class Signal {
  #waiters: (() => void)[] = [];

  get hasWaiters(): boolean {
    return this.#waiters.length > 0;
  }

  wait(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  notify(): void {
    if (this.#waiters.length === 0) return;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const wake of waiters) wake();
  }
}
