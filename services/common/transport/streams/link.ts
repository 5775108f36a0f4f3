import { toArchipelagoError } from "../../contracts/errors.ts";
import type { Logger } from "../../platform/log.ts";
import { REDIAL_MS } from "./limits.ts";
import { Session } from "./session.ts";
import type { Body, Dial } from "./wire.ts";

export interface Peer {
  readonly name: string;
  /** For messages. */
  readonly address: string;
}

/** A peer, and the way to call it. Where peers come and go, its address is the one that was dialled last. */
export interface Endpoint<Call extends Body, Answer extends Body> extends Peer {
  readonly dial: Dial<Call, Answer>;
  /** Of the processes that go by this name and say that they are ready. */
  readonly readyAddresses?: () => string[];
}

/** A standing connection to one peer. */
export interface Link<Client> extends Peer {
  /** Good for one unbroken stream; unset while there is none. */
  readonly client: Client | undefined;
  /** Why there is no client, and since when. */
  readonly outage: { readonly reason: string; readonly sinceMs: number } | undefined;
  /** Whether another process than the one that it had is ready to take that one's place. */
  readonly hasSuccessor: boolean;
  /** Calls that it has not had an answer to. */
  readonly depth: number;
  /** Resolves once the first attempt to connect has ended, one way or the other. */
  readonly tried: Promise<void>;
  close(): void;
}

export interface LinkOptions<Call extends Body, Answer extends Body, Client> {
  readonly endpoint: Endpoint<Call, Answer>;
  readonly makeClient: (session: Session<Call, Answer>, address: string) => Client | Promise<Client>;
  readonly onChange: () => void;
  readonly log: Logger;
}

/** Keeps a session open, and makes a new client for each. */
export class RedialingLink<Call extends Body, Answer extends Body, Client> implements Link<Client> {
  readonly name: string;
  readonly tried: Promise<void>;
  outage: Link<Client>["outage"] = { reason: "not connected yet", sinceMs: performance.now() };
  readonly #options: LinkOptions<Call, Answer, Client>;
  #session!: Session<Call, Answer>;
  #client: Client | undefined;
  #clientAddress: string | undefined;
  #redial: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: LinkOptions<Call, Answer, Client>) {
    this.name = options.endpoint.name;
    this.#options = options;
    this.tried = this.#connect();
  }

  get client(): Client | undefined {
    return this.#session.isOpen ? this.#client : undefined;
  }

  get address(): string {
    return this.#options.endpoint.address;
  }

  get hasSuccessor(): boolean {
    return this.#options.endpoint.readyAddresses?.().some((other) => other !== this.#clientAddress) ?? false;
  }

  get depth(): number {
    return this.#session.depth;
  }

  async #connect(): Promise<void> {
    const { endpoint, makeClient, onChange, log } = this.#options;
    const session = (this.#session = new Session(this.name, endpoint.dial));
    const { address } = endpoint;
    void session.ended.then((reason) => this.#lost(reason));
    await session.greeted;
    try {
      const client = session.isOpen ? await makeClient(session, address) : undefined;
      if (!session.isOpen) return;
      this.#client = client;
      this.#clientAddress = address;
      this.outage = undefined;
      log.info({ peer: this.name }, "connected");
      onChange();
    } catch (error) {
      session.close(toArchipelagoError(error).message);
    }
  }

  #lost(reason: string): void {
    const wasUp = this.outage === undefined;
    this.#client = undefined;
    this.outage = { reason, sinceMs: this.outage?.sinceMs ?? performance.now() };
    if (this.#closed) return;
    this.#redial = setTimeout(() => void this.#connect(), REDIAL_MS);
    if (!wasUp) return;
    this.#options.log.warn({ peer: this.name, reason }, "lost touch");
    this.#options.onChange();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#redial);
    this.#session.close("this process is stopping");
  }
}
