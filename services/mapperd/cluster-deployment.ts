import type { CacheStats, ServiceStatus, Stats, StoreStats } from "../common/contracts/admin.ts";
import type { VolumeHolder } from "../common/contracts/volume-host.ts";
import type { CacheNodes } from "../common/transport/clients/cache-nodes.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import type { Link } from "../common/transport/streams/link.ts";
import type { Peers } from "../common/transport/streams/peers.ts";
import type { Deployment } from "./api/volume-admin.ts";

export interface ClusterLinks {
  readonly vlmcds: Peers<VolumeHolder>;
  readonly mapperds: Peers<unknown>;
  readonly caches: CacheNodes;
  readonly synapses: Peers<RemoteStore>;
  readonly blockers: Peers<RemoteStore>;
}

const CACHE_COUNTERS = [
  "sizeBytes",
  "usedBytes",
  "dirtyBytes",
  "objects",
  "hits",
  "misses",
  "evictions",
] as const;
const STORE_COUNTERS = ["reads", "readBytes", "writes", "writtenBytes", "errors"] as const;

function sum<Key extends string>(
  keys: readonly Key[],
  parts: readonly Record<Key, number>[],
): Record<Key, number> {
  return Object.fromEntries(
    keys.map((key) => [key, parts.reduce((total, part) => total + part[key], 0)]),
  ) as Record<Key, number>;
}

/** The answers of those that give one. */
async function askAll<Client, T>(
  links: readonly Link<Client>[],
  ask: (client: Client) => Promise<T>,
): Promise<T[]> {
  const answers = await Promise.allSettled(links.flatMap(({ client }) => (client ? [ask(client)] : [])));
  return answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value] : []));
}

const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

/** The cluster as one mapperd sees it. */
export class ClusterDeployment implements Deployment {
  readonly #links: ClusterLinks;

  constructor(links: ClusterLinks) {
    this.#links = links;
  }

  get cacheNodes(): string[] {
    return [...this.#links.caches.links.keys()];
  }

  status(drainedNodes: readonly string[]): Promise<ServiceStatus[]> {
    const { vlmcds, mapperds, caches, synapses, blockers } = this.#links;
    const statusOf = async <Client>(
      role: ServiceStatus["role"],
      links: readonly Link<Client>[],
      describe: (links: readonly Link<Client>[]) => Promise<string> = () => Promise.resolve(""),
    ): Promise<ServiceStatus> => {
      const { name, address } = links[0]!;
      const detail = await describe(links);
      const outage = links.find((link) => link.outage)?.outage;
      if (outage) return { name, role, address, state: "down", detail: outage.reason };
      return {
        name,
        role,
        address,
        state: role === "cached" && drainedNodes.includes(name) ? "drained" : "up",
        detail,
      };
    };
    return Promise.all([
      ...vlmcds.links.map((link) =>
        statusOf(
          "vlmcd",
          [link],
          async (links) => `${(await askAll(links, (host) => host.attachments())).flat().length} attached`,
        ),
      ),
      ...mapperds.links.map((link) => statusOf("mapperd", [link])),
      ...[...caches.links.values()].map((shards) =>
        statusOf("cached", shards, async (links) => {
          const { usedBytes, sizeBytes, dirtyBytes } = sum(
            CACHE_COUNTERS,
            await askAll(links, ({ cache }) => cache.describe()),
          );
          return `${mebibytes(usedBytes)} of ${mebibytes(sizeBytes)} used, ${mebibytes(dirtyBytes)} dirty`;
        }),
      ),
      ...synapses.links.map((link) => statusOf("synapse", [link])),
      ...blockers.links.map((link) =>
        statusOf("blocker", [link], async (links) =>
          (await askAll(links, (store) => store.space()))
            .map(({ freeBytes }) => `${mebibytes(freeBytes)} free`)
            .join(),
        ),
      ),
    ]);
  }

  async layerStats(): Promise<Pick<Stats, "cache" | "store">> {
    const shards = await askAll([...this.#links.caches.links.values()].flat(), ({ cache }) =>
      cache.describe(),
    );
    const cache: CacheStats = {
      mode: shards.length > 0 ? "writeback" : "off",
      ...sum(CACHE_COUNTERS, shards),
    };
    const store: StoreStats = sum(
      STORE_COUNTERS,
      await askAll(this.#links.blockers.links, (blocker) => blocker.stats()),
    );
    return { cache, store };
  }
}
