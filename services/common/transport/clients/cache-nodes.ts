import { ArchipelagoError } from "../../contracts/errors.ts";
import type { CacheDirectory, CacheShard } from "../../contracts/object-cache.ts";
import type { Logger } from "../../platform/log.ts";
import { type Endpoint, type Link, RedialingLink } from "../streams/link.ts";
import { isLive, itemsOf, type Listing, onChangeOf } from "../streams/listing.ts";
import type { Session } from "../streams/session.ts";
import { type CacheAnswer, type CacheCall, RemoteCache } from "./cache-calls.ts";

export interface RemoteShard extends CacheShard {
  readonly cache: RemoteCache;
}

export interface CacheNode {
  readonly name: string;
  /** The way to its shard of this number. Shard 0 says how many there are. */
  endpointOf(shard: number): Endpoint<CacheCall, CacheAnswer>;
}

/** How long a node's next process may take over the pool, before its volumes leave it. */
const SUCCESSION_MS_MAX = 5000;

/** Links to every shard of every cache node. */
export class CacheNodes implements CacheDirectory {
  readonly #links = new Map<string, Link<RemoteShard>[]>();
  readonly #nodes: Listing<CacheNode>;
  readonly #log: Logger;
  readonly #stopFollowing: () => void;
  #closed = false;

  constructor(nodes: Listing<CacheNode>, log: Logger) {
    this.#nodes = nodes;
    this.#log = log;
    this.#stopFollowing = onChangeOf(nodes, () => this.#follow());
    this.#follow();
  }

  /** A node that works is kept whatever the list says. */
  #follow(): void {
    if (this.#closed) return;
    const nodes = itemsOf(this.#nodes);
    for (const [name, links] of this.#links) {
      if (nodes.some((node) => node.name === name) || links.some((link) => link.client)) continue;
      this.#links.delete(name);
      for (const link of links) link.close();
    }
    for (const node of nodes)
      if (!this.#links.has(node.name)) this.#links.set(node.name, [this.#link(node, 0)]);
  }

  #link(node: CacheNode, shard: number): Link<RemoteShard> {
    const makeClient = async (session: Session<CacheCall, CacheAnswer>): Promise<RemoteShard> => {
      const cache = new RemoteCache(session);
      const { node: name, pool, location, sizeBytes, shardCount } = await cache.describe();
      // Two names for one node would put a mirror beside its primary.
      if (name !== node.name)
        throw new ArchipelagoError(
          "invalid",
          `it calls its node ${name}, not ${node.name}; make --node and --cached agree`,
        );
      if (shard === 0) await this.#resize(node, shardCount);
      return { node: name, pool, location, sizeBytes, cache };
    };
    return new RedialingLink({
      endpoint: node.endpointOf(shard),
      makeClient,
      onChange: () => this.#follow(),
      log: this.#log,
    });
  }

  async #resize(node: CacheNode, shardCount: number): Promise<void> {
    const links = this.#links.get(node.name);
    if (!links) return;
    for (const link of links.splice(Math.max(1, shardCount))) link.close();
    while (links.length < shardCount && !this.#closed) links.push(this.#link(node, links.length));
    await Promise.all(links.slice(1).map((link) => link.tried));
  }

  /** By node. */
  get links(): ReadonlyMap<string, readonly Link<RemoteShard>[]> {
    return this.#links;
  }

  async tried(): Promise<void> {
    await Promise.all([...this.#links.values()].flat().map((link) => link.tried));
  }

  shards(): RemoteShard[] {
    return [...this.#links.values()].flat().flatMap((link) => link.client ?? []);
  }

  isSilent(node: string): boolean {
    // A pool outlives its pod, so a node that has dropped out of a live list may well return.
    return this.#links.get(node)?.some((link) => !link.client) ?? isLive(this.#nodes);
  }

  isChangingHands(node: string): boolean {
    return (this.#links.get(node) ?? []).some(
      ({ client, outage, hasSuccessor }) =>
        !client && hasSuccessor && performance.now() - (outage?.sinceMs ?? Infinity) < SUCCESSION_MS_MAX,
    );
  }

  close(): void {
    this.#closed = true;
    this.#stopFollowing();
    for (const link of [...this.#links.values()].flat()) link.close();
  }
}
