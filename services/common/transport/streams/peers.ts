import { ArchipelagoError } from "../../contracts/errors.ts";
import type { Logger } from "../../platform/log.ts";
import { Signal } from "../../platform/signal.ts";
import { type Endpoint, type Link, type LinkOptions, RedialingLink } from "./link.ts";
import { itemsOf, type Listing, onChangeOf } from "./listing.ts";
import { chooseFor } from "./rendezvous.ts";
import type { Body } from "./wire.ts";

/** Links to all the processes of one role. */
export class Peers<Client> {
  /** Changes in place. */
  readonly links: Link<Client>[] = [];
  readonly #changed = new Signal();
  #stopFollowing: () => void = () => undefined;
  #closed = false;

  /** A name that is listed twice gets two links. */
  static connect<Call extends Body, Answer extends Body, Client>(
    endpoints: Listing<Endpoint<Call, Answer>>,
    makeClient: LinkOptions<Call, Answer, Client>["makeClient"],
    log: Logger,
  ): Peers<Client> {
    const peers = new Peers<Client>();
    const onChange = (): void => {
      peers.#follow(
        itemsOf(endpoints),
        (endpoint) => new RedialingLink({ endpoint, makeClient, onChange, log }),
      );
    };
    peers.#stopFollowing = onChangeOf(endpoints, onChange);
    onChange();
    return peers;
  }

  private constructor() {}

  /** A link that works is kept whatever the list says. */
  #follow<Listed extends { name: string }>(
    listed: readonly Listed[],
    link: (to: Listed) => Link<Client>,
  ): void {
    if (this.#closed) return;
    const names = new Set(listed.map(({ name }) => name));
    for (const gone of this.links.filter(({ name, client }) => !client && !names.has(name))) {
      this.links.splice(this.links.indexOf(gone), 1);
      gone.close();
    }
    const linked = new Set(this.links.map(({ name }) => name));
    this.links.push(...listed.filter(({ name }) => !linked.has(name)).map(link));
    this.#changed.notify();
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
    this.#stopFollowing();
    for (const link of this.links) link.close();
    this.#changed.notify();
  }
}
