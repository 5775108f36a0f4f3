import type { ServiceStatus } from "../contracts/admin.ts";
import type { Store } from "../contracts/store.ts";
import type { CacheNodes } from "../transport/clients/cache-nodes.ts";
import type { Link } from "../transport/streams/link.ts";
import type { Peers } from "../transport/streams/peers.ts";
import type { Watched } from "./monitor.ts";
import { Probe } from "./probe.ts";
import type { Readings } from "./readings.ts";

type Role = ServiceStatus["role"];

function collectLinks(readings: Readings, role: Role, links: readonly Link<unknown>[]): void {
  for (const { name, client, depth } of links) {
    const labels = { peer_role: role, peer: name };
    readings.add("peer_up", client !== undefined, labels);
    readings.add("peer_pending_calls", depth, labels);
  }
}

function outageOf(role: Role, peers: Peers<unknown>): string | undefined {
  if (peers.up().length > 0) return undefined;
  const reasons = new Set(peers.links.map(({ name, outage }) => `${name}: ${outage?.reason ?? "closed"}`));
  return `no ${role} can be reached (${[...reasons].join(", ") || "there is none"})`;
}

/** Peers that a service can do without. */
export function watchPeers(role: Role, peers: Peers<unknown>): Watched {
  return { collect: (readings) => collectLinks(readings, role, peers.links) };
}

/** Peers of which a service needs one. */
export function watchNeededPeers(role: Role, peers: Peers<unknown>): Watched {
  return { ...watchPeers(role, peers), problem: () => outageOf(role, peers) };
}

export function watchCacheNodes(nodes: CacheNodes): Watched {
  return { collect: (readings) => collectLinks(readings, "cached", [...nodes.links.values()].flat()) };
}

/** A synapse that is up may have no blocker behind it, so one is asked for something from the store. */
export function watchSynapses(synapses: Peers<Store>): Watched {
  const probe = new Probe("the store", () =>
    Promise.any(synapses.links.flatMap(({ client }) => client?.space() ?? [])).catch(
      ({ errors }: AggregateError) => Promise.reject(errors[0] as Error),
    ),
  );
  return {
    ...watchPeers("synapse", synapses),
    problem: async () => outageOf("synapse", synapses) ?? (await probe.look()).problem,
  };
}

export function watchResponder(responder: { readonly depth: number }): Watched {
  return { collect: (readings) => readings.add("running_calls", responder.depth) };
}

/** `kind` is what was given up: a volume's lease and caches, a route to the store, or a volume's blocker. */
export function watchFailovers(
  kind: "volume" | "route" | "blocker",
  source: { readonly failoverCount: number },
): Watched {
  return { collect: (readings) => readings.add("failovers_total", source.failoverCount, { kind }) };
}
