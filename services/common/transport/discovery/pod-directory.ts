import { isDeepStrictEqual } from "node:util";
import type { LiveListing } from "../streams/listing.ts";

export const ROLES = ["vlmcd", "mapperd", "cached", "synapse", "blocker"] as const;
export type Role = (typeof ROLES)[number];

export interface Pod {
  readonly role: Role;
  /** A vlmcd or cached goes by its node's name, so during an upgrade two pods share one. */
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly state: "starting" | "ready" | "ending";
}

/** A node's pod that has gone is about to be replaced, so for this long its name counts as away and not as dead. */
const LINGER_MS = 60_000;

/** The pods of a release, as last heard of. */
export class PodDirectory {
  pods: readonly Pod[] = [];
  /** Resolves once it has heard anything. */
  readonly filled: Promise<void>;
  readonly #listeners = new Set<() => void>();
  #lingering: Pod[] = [];
  #markFilled: () => void = () => undefined;

  constructor() {
    this.filled = new Promise((resolve) => (this.#markFilled = resolve));
  }

  update(pods: readonly Pod[]): void {
    this.#markFilled();
    if (isDeepStrictEqual(pods, this.pods)) return;
    const gone = this.pods.filter(
      ({ role, name }) =>
        (role === "vlmcd" || role === "cached") &&
        !pods.some((pod) => pod.role === role && pod.name === name),
    );
    this.pods = pods;
    if (gone.length > 0) {
      this.#lingering.push(...gone);
      setTimeout(() => {
        this.#lingering = this.#lingering.filter((pod) => !gone.includes(pod));
        this.#notify();
      }, LINGER_MS).unref();
    }
    this.#notify();
  }

  #notify(): void {
    for (const listener of [...this.#listeners]) listener();
  }

  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  namesOf(role: Role): LiveListing<string> {
    const items = (): string[] => {
      const pods = [...this.pods, ...this.#lingering].filter((pod) => pod.role === role);
      return [...new Set(pods.map(({ name }) => name))].sort();
    };
    return { items, onChange: (listener) => this.onChange(listener) };
  }

  /** The pods that are worth dialling for a name. Readiness does not count: that is for the link's own probes. */
  candidates(role: Role, name: string): Pod[] {
    const pods = this.pods.filter((pod) => pod.role === role && pod.name === name);
    const staying = pods.filter(({ state }) => state !== "ending");
    return staying.length > 0 ? staying : pods;
  }
}
