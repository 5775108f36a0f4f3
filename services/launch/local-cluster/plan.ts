import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { join } from "node:path";
import { formatLocation } from "../../blocker/blocker.ts";
import { locationOf } from "../../blocker/settings.ts";
import { formatAddress, parseAddress } from "../../common/contracts/address.ts";
import { hasGateway, swiftAddress } from "../../gateway/settings.ts";
import type { ClusterSettings } from "./settings.ts";

/** In the order in which they start. They stop in the reverse, so that each can still write back. */
export const ROLES = ["blocker", "synapse", "mapperd", "cached", "vlmcd", "gateway"] as const;
type Role = (typeof ROLES)[number];

const COUNTS: Record<Role, number> = { blocker: 2, synapse: 2, mapperd: 2, cached: 3, vlmcd: 2, gateway: 1 };

/** What cluster.json says of a service, besides its process id. */
export interface Member {
  readonly name: string;
  readonly role: Role;
  /** A vlmcd and a cached with the same number count as being on one machine. */
  readonly node?: string;
  readonly listen: string;
  /** Serves /healthz, /readyz and /metrics. */
  readonly http: string;
  readonly nbd?: string;
  readonly api?: string;
  readonly cacheDir?: string;
}

export interface PlannedService {
  readonly member: Member;
  readonly args: readonly string[];
}

export function runDirectory({ data }: ClusterSettings): string {
  return join(data, "run");
}

/** Its own for each store, and the same at every start. */
export function poolDirectory({ data, cacheDir }: ClusterSettings): string {
  const identity = `${data}/${statSync(data, { bigint: true }).ino}`;
  return join(
    cacheDir,
    `archipelago-cluster-${createHash("sha256").update(identity).digest("hex").slice(0, 12)}`,
  );
}

function membersOf(settings: ClusterSettings): Member[] {
  let port = settings.port;
  const nextAddress = (name: string, count = 1): string =>
    port === undefined
      ? formatAddress(parseAddress(`unix:${join(runDirectory(settings), name)}`))
      : `127.0.0.1:${(port += count) - count}`;
  const members = ROLES.filter((role) => role !== "gateway" || hasGateway(settings)).flatMap((role) =>
    Array.from({ length: COUNTS[role] }, (_, position): Omit<Member, "http"> => {
      const [name, node] = [`${role}${position + 1}`, `node${position + 1}`];
      if (role === "gateway") return { name, role, listen: formatAddress(swiftAddress(settings)) };
      const listen = nextAddress(`${name}.sock`, role === "cached" ? settings.workers : 1);
      if (role === "vlmcd") return { name, role, node, listen, nbd: nextAddress(`${name}.nbd`) };
      if (role === "cached")
        return { name, role, node, listen, cacheDir: join(poolDirectory(settings), node) };
      return role === "mapperd" ? { name, role, listen, api: listen } : { name, role, listen };
    }),
  );
  return members.map((member) => ({ ...member, http: nextAddress(`${member.name}.http`) }));
}

/** The services run in the run directory. */
export function planCluster(settings: ClusterSettings): PlannedService[] {
  const members = membersOf(settings);
  const peers = (role: Role): string =>
    members
      .filter((member) => member.role === role)
      // Relative, since a list cannot hold a path with a comma in it.
      .map(
        ({ name, node, listen }) =>
          `${role === "cached" ? node : name}=${listen.replace(`${runDirectory(settings)}/`, "")}`,
      )
      .join();
  const [vlmcds, mapperds, caches, synapses, blockers] = [
    peers("vlmcd"),
    peers("mapperd"),
    peers("cached"),
    peers("synapse"),
    peers("blocker"),
  ];

  const { tlsCert, tlsKey, tlsCa, tlsServerName, nbdTls, nbdTlsCa } = settings;
  const tls = { "tls-cert": tlsCert, "tls-key": tlsKey, "tls-ca": tlsCa, "tls-server-name": tlsServerName };

  return members.map((member) => {
    const { name, role, node, listen, http, nbd, cacheDir } = member;
    const { cacheSize, workers, cacheMode, mirror, dirtyAgeSeconds, gcIntervalSeconds, logLevel } = settings;
    const own = {
      blocker: {
        store: formatLocation(locationOf(settings)),
        "ceph-conf": settings.cephConf,
        "ceph-user": settings.cephUser,
        "ceph-keyring": settings.cephKeyring,
      },
      synapse: { blockers },
      mapperd: { name, vlmcds, mapperds, caches, synapses, blockers, "gc-interval": gcIntervalSeconds },
      cached: {
        node,
        caches,
        synapses,
        workers,
        "cache-size": `${cacheSize}B`,
        "cache-dir": cacheDir,
        flash: settings.flashSize && join(settings.data, `${node}.flash`),
        "flash-size": settings.flashSize && `${settings.flashSize}B`,
        "dirty-age": dirtyAgeSeconds,
      },
      vlmcd: {
        name,
        node,
        nbd,
        mapperds,
        caches,
        synapses,
        "cache-mode": cacheMode,
        "nbd-tls": nbdTls,
        "nbd-tls-ca": nbdTlsCa,
      },
      gateway: {
        mapperds,
        "swift-credentials": settings.swiftCredentials,
        "swift-tls-cert": settings.swiftTlsCert,
        "swift-tls-key": settings.swiftTlsKey,
      },
    }[role];
    const listener = role === "gateway" ? { swift: listen } : { listen };
    const flags = Object.entries({ ...own, ...tls, ...listener, http, "log-level": logLevel })
      .filter(([, value]) => value !== undefined)
      .map(([flag, value]) => `--${flag}=${String(value)}`);
    return { member, args: [role, ...flags, ...(role === "vlmcd" && !mirror ? ["--no-mirror"] : [])] };
  });
}
