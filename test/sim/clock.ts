import { onTestFinished, vi } from "vitest";

class Timer {
  readonly run: () => void;
  readonly intervalMs: number | undefined;
  dueMs = 0;
  isCleared = false;

  constructor(run: () => void, intervalMs: number | undefined) {
    this.run = run;
    this.intervalMs = intervalMs;
  }

  unref(): this {
    return this;
  }
}

/**
 * Timers and `performance.now` that move only when told to. The test runner's own would do, but it
 * searches all timers for each that fires, which took half of a simulation's time.
 */
class SimClock {
  nowMs = 0;
  /** The next to fire is last. Those due together fire in the order they were set. */
  #timers: Timer[] = [];

  /** For the rest of the present test. */
  install(): void {
    const start = (run: () => void, delayMs: number, intervalMs?: number) =>
      this.#add(new Timer(run, intervalMs), delayMs);
    const clear = (timer?: Timer) => void (timer && (timer.isCleared = true));
    this.nowMs = 0;
    this.clearAll();
    vi.stubGlobal("setTimeout", (run: () => void, delayMs = 0) => start(run, delayMs));
    vi.stubGlobal("setInterval", (run: () => void, delayMs: number) => start(run, delayMs, delayMs));
    vi.stubGlobal("clearTimeout", clear);
    vi.stubGlobal("clearInterval", clear);
    vi.stubGlobal("performance", { now: () => this.nowMs });
    const wallClock = Date.now;
    Date.now = () => 1 + this.nowMs;
    onTestFinished(() => {
      Date.now = wallClock;
      vi.unstubAllGlobals();
    });
  }

  #add(timer: Timer, delayMs: number): Timer {
    timer.dueMs = this.nowMs + delayMs;
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#timers[middle].dueMs > timer.dueMs) low = middle + 1;
      else high = middle;
    }
    this.#timers.splice(low, 0, timer);
    return timer;
  }

  clearAll(): void {
    this.#timers = [];
  }

  advance(milliseconds: number): void {
    const endMs = this.nowMs + milliseconds;
    while ((this.#timers.at(-1)?.dueMs ?? Infinity) <= endMs) {
      const timer = this.#timers.pop()!;
      if (timer.isCleared) continue;
      this.nowMs = timer.dueMs;
      if (timer.intervalMs !== undefined) this.#add(timer, timer.intervalMs);
      timer.run();
    }
    this.nowMs = endMs;
  }
}

export const clock = new SimClock();
