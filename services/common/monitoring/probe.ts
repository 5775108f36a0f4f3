import { toArchipelagoError } from "../contracts/errors.ts";

/** How long a scrape or a check waits for anything. Kubernetes gives its probes a second. */
const PATIENCE_MS = 500;
/** A busy disk keeps a question waiting too, so only this long a silence counts as a fault. */
const STALLED_MS = 5000;

/** Waits for `work`, but no longer than a scrape can afford. */
export async function awaitBriefly(work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS)))]).finally(
    () => clearTimeout(timer),
  );
}

export interface Finding<T> {
  /** The latest answer, which is an old one if there is a problem. */
  readonly value: T | undefined;
  readonly problem: string | undefined;
}

/** Asks something that may hang. It has one question out at a time, so that none pile up. */
export class Probe<T> {
  readonly #subject: string;
  readonly #ask: () => Promise<T>;
  #latest: Finding<T>;
  #pending: { readonly sinceMs: number; readonly briefWait: Promise<void> } | undefined;

  /** `subject` completes "... has not answered". */
  constructor(subject: string, ask: () => Promise<T>) {
    this.#subject = subject;
    this.#ask = ask;
    this.#latest = { value: undefined, problem: `${subject} has not answered yet` };
  }

  /** Never fails, and never waits long. */
  async look(): Promise<Finding<T>> {
    this.#pending ??= { sinceMs: performance.now(), briefWait: awaitBriefly(this.#refresh()) };
    await this.#pending.briefWait;
    const silentMs = this.#pending ? performance.now() - this.#pending.sinceMs : 0;
    if (silentMs < STALLED_MS) return this.#latest;
    const problem = `${this.#subject} has not answered for ${Math.floor(silentMs / 1000)} s`;
    return { value: this.#latest.value, problem };
  }

  async #refresh(): Promise<void> {
    this.#latest = await this.#ask().then(
      (value) => ({ value, problem: undefined }),
      (error: unknown) => ({
        value: this.#latest.value,
        problem: `${this.#subject} fails: ${toArchipelagoError(error).message}`,
      }),
    );
    this.#pending = undefined;
  }
}
