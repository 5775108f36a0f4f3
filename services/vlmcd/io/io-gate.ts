import pLimit from "p-limit";
import { Signal } from "../../common/platform/signal.ts";

/** Orders a volume's changes of state with each other, and with its I/O. */
export class IoGate {
  /** Set from `hold` to the end of the change that called it. */
  isHeld = false;
  runningCount = 0;
  readonly #inTurn = pLimit(1);
  readonly #changed = new Signal();
  readonly #onChange: () => void;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** Resolves when it may be open again. */
  wait(): Promise<void> {
    return this.#changed.wait();
  }

  /** Counts an I/O call in. */
  enter(): void {
    this.runningCount++;
  }

  leave(): void {
    if (--this.runningCount === 0) this.#changed.notify();
  }

  /** Runs a change of state after all earlier ones. */
  change<T>(change: () => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      try {
        return await change();
      } finally {
        this.isHeld = false;
        this.#onChange();
        this.#changed.notify();
      }
    });
  }

  /** Within a change: holds new I/O until it ends, and waits for what is under way. */
  async hold(): Promise<void> {
    this.isHeld = true;
    this.#onChange();
    while (this.runningCount > 0) await this.#changed.wait();
  }
}
