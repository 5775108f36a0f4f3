import { ArchipelagoError } from "../errors.ts";
import type { Logger } from "../log.ts";
import { chooseFor } from "../rendezvous.ts";
import { Signal } from "../signal.ts";
import { type Link, type Peer, RedialingLink } from "./link.ts";
import type { Session } from "./session.ts";
import type { Body, Dial } from "./wire.ts";

/** A peer, and the way to call it. */
export interface Endpoint<Call extends Body, Answer extends Body> extends Peer {
  readonly dial: Dial<Call, Answer>;
}

/** Links to all the processes of one role. */
export class Peers<Client> {
  readonly links: readonly Link<Client>[];
  readonly #changed = new Signal();
  #closed = false;

  static connect<Call extends Body, Answer extends Body, Client>(
    endpoints: readonly Endpoint<Call, Answer>[],
    makeClient: (session: Session<Call, Answer>) => Client | Promise<Client>,
    log: Logger,
  ): Peers<Client> {
    return new Peers((onChange) =>
      endpoints.map((endpoint) => new RedialingLink({ ...endpoint, makeClient, onChange, log })),
    );
  }

  private constructor(makeLinks: (onChange: () => void) => Link<Client>[]) {
    this.links = makeLinks(() => this.#changed.notify());
  }

  /** Resolves once each has been tried, so that a first choice is made among all that are up. */
  async tried(): Promise<void> {
    await Promise.all(this.links.map((link) => link.tried));
  }

  up(): Link<Client>[] {
    return this.links.filter((link) => link.client);
  }

  find(name: string): Link<Client> | undefined {
    return this.links.find((link) => link.name === name);
  }

  /** The client of one that is up, and the same for the same key while it is. */
  pick(key: number): Client | undefined {
    return chooseFor(key, this.up(), (link) => link.name)?.client;
  }

  /** Like `pick`, but waits for as long as none is up. */
  async awaitOne(key: number): Promise<Client> {
    for (;;) {
      if (this.#closed) throw new ArchipelagoError("unavailable", "this process is stopping");
      const client = this.pick(key);
      if (client) return client;
      await this.#changed.wait();
    }
  }

  close(): void {
    this.#closed = true;
    for (const link of this.links) link.close();
    this.#changed.notify();
  }
}
