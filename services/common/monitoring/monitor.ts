import { Readings } from "./readings.ts";

const SEPARATOR = "; ";

/** One part of a service, as an operator sees it. Neither call may wait long; see `Probe`. */
export interface Watched {
  /** Why the service cannot do its job now, if it cannot. */
  problem?(): string | undefined | Promise<string | undefined>;
  collect?(readings: Readings): void | Promise<void>;
}

/** Knows whether a service is ready, and where its metrics come from. It works only when asked. */
export class Monitor {
  readonly #parts = new Set<Watched>();
  readonly #stopping = new AbortController();
  #hasStarted = false;

  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Returns the way to stop watching, which must be taken before the parts are closed. */
  watch(...parts: Watched[]): () => void {
    parts.forEach((part) => this.#parts.add(part));
    return () => parts.forEach((part) => this.#parts.delete(part));
  }

  noteStarted(): void {
    this.#hasStarted = true;
  }

  noteStopping(): void {
    this.#stopping.abort();
  }

  /** Why the service is not ready, on one line; `undefined` if it is. */
  async problem(): Promise<string | undefined> {
    const phase = this.#hasStarted ? undefined : "starting";
    const parts = this.stopping.aborted ? [] : [...this.#parts];
    const found = await Promise.all(parts.map(async (part) => part.problem?.()));
    if (this.stopping.aborted) return "stopping";
    // Every shard gives the same reasons.
    const reasons = new Set([phase, ...found].flatMap((problem) => problem?.split(SEPARATOR) ?? []));
    return [...reasons].join(SEPARATOR) || undefined;
  }

  async collect(): Promise<Readings> {
    const readings = new Readings();
    await Promise.all([...this.#parts].map(async (part) => part.collect?.(readings)));
    return readings;
  }
}
