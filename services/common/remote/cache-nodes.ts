import { ArchipelagoError } from "../errors.ts";
import { type Link, RedialingLink } from "../link/link.ts";
import type { Endpoint } from "../link/peers.ts";
import type { Session } from "../link/session.ts";
import type { Logger } from "../log.ts";
import type { CacheDirectory, CacheShard } from "../object-cache.ts";
import { type CacheAnswer, type CacheCall, RemoteCache } from "./cache-calls.ts";

export interface RemoteShard extends CacheShard {
  readonly cache: RemoteCache;
}

export interface CacheNode {
  readonly name: string;
  /** The way to its shard of this number. Shard 0 says how many there are. */
  endpointOf(shard: number): Endpoint<CacheCall, CacheAnswer>;
}

/** Links to every shard of every cache node. */
export class CacheNodes implements CacheDirectory {
  readonly #links = new Map<string, Link<RemoteShard>[]>();
  readonly #log: Logger;
  #closed = false;

  constructor(nodes: readonly CacheNode[], log: Logger) {
    this.#log = log;
    for (const node of nodes) this.#links.set(node.name, [this.#link(node, 0)]);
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
      ...node.endpointOf(shard),
      makeClient,
      onChange: () => undefined,
      log: this.#log,
    });
  }

  async #resize(node: CacheNode, shardCount: number): Promise<void> {
    const links = this.#links.get(node.name) ?? [];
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
    return this.#links.get(node)?.some((link) => !link.client) ?? false;
  }

  close(): void {
    this.#closed = true;
    for (const link of [...this.#links.values()].flat()) link.close();
  }
}
