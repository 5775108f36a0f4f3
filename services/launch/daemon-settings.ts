import { hostname } from "node:os";
import { STORE_SETTINGS, type StoreSettings } from "../blocker/settings.ts";
import { TIER_SETTINGS, type TierSettings } from "../cached/settings.ts";
import type { Address } from "../common/contracts/address.ts";
import {
  address,
  integer,
  type NamedAddress,
  path,
  peerName,
  peers,
  serviceName,
  size,
  toggle,
} from "../common/settings/schemas.ts";
import type { Setting, SettingTable } from "../common/settings/setting.ts";
import { GIVE_CREDENTIALS, SWIFT_SETTINGS, type SwiftSettings, hasGateway } from "../gateway/settings.ts";
import {
  PROCESS_SETTINGS,
  type ProcessSettings,
  SERVE_SETTINGS,
  type ServeSettings,
} from "./serve/settings.ts";

export interface DaemonSettings extends ProcessSettings {
  readonly listen: Address;
}

export interface DiscoverySettings {
  readonly discover: string | undefined;
  readonly discoverMemo: string | undefined;
}

export type PeerLists<Role extends string> = DiscoverySettings &
  Readonly<Record<Role, readonly NamedAddress[]>>;

export interface BlockerSettings extends DaemonSettings, StoreSettings {}

export interface SynapseSettings extends DaemonSettings, PeerLists<"blockers"> {}

export interface CachedSettings
  extends
    DaemonSettings,
    PeerLists<"synapses" | "caches">,
    TierSettings,
    Pick<ServeSettings, "cacheSize" | "cacheDir" | "cacheObjects" | "dirtyAgeSeconds"> {
  readonly node: string;
  readonly workers: number;
  readonly turn: string | undefined;
}

export interface MapperdSettings
  extends
    DaemonSettings,
    PeerLists<"synapses" | "caches" | "vlmcds" | "mapperds" | "blockers">,
    Pick<ServeSettings, "gcIntervalSeconds"> {
  readonly name: string;
}

export interface VlmcdSettings
  extends
    DaemonSettings,
    PeerLists<"synapses" | "caches" | "mapperds">,
    Pick<ServeSettings, "nbd" | "nbdTls" | "nbdTlsCa" | "cacheMode"> {
  readonly name: string;
  readonly node: string;
  readonly mirror: boolean;
  readonly turn: string | undefined;
}

export interface GatewaySettings extends ProcessSettings, SwiftSettings, PeerLists<"mapperds"> {}

const { nbd, cacheMode, cacheSize, cacheDir, cacheObjects, dirtyAgeSeconds, gcIntervalSeconds } =
  SERVE_SETTINGS;
const { nbdTls, nbdTlsCa } = SERVE_SETTINGS;

function common(port: number, who: string): SettingTable<DaemonSettings> {
  const listen: Setting<Address> = {
    name: "listen",
    placeholder: "ADDR",
    description: `where ${who} connect: unix:PATH or HOST:PORT`,
    fallback: `127.0.0.1:${port}`,
    schema: address,
  };
  return { listen, ...PROCESS_SETTINGS };
}

export function peerList(
  name: string,
  description: string,
  { required = false } = {},
): Setting<readonly NamedAddress[]> {
  return {
    name,
    placeholder: "NAME=ADDR,...",
    description,
    fallback: "",
    schema: peers,
    check(list, { discover }) {
      if (discover !== undefined)
        return list.length > 0 ? "--discover finds the peers; remove one of the two" : undefined;
      return required && list.length === 0 ? `give at least one with --${name} NAME=ADDR` : undefined;
    },
  };
}

export function named(name: string, description: string): Setting<string> {
  return { name, placeholder: "NAME", description, fallback: hostname(), schema: peerName };
}

export const DISCOVERY_SETTINGS: SettingTable<DiscoverySettings> = {
  discover: {
    name: "discover",
    placeholder: "PREFIX",
    description:
      "in Kubernetes, in place of lists of peers: follow the Services PREFIX-vlmcd, PREFIX-cached and so on",
    schema: serviceName,
  },
  discoverMemo: {
    name: "discover-memo",
    placeholder: "FILE",
    description: "keeps the peers last seen, for a restart while the API server is down",
    schema: path,
  },
};

const turn: Setting<string | undefined> = {
  name: "turn",
  placeholder: "FILE",
  description: "a lock that this node's next process waits for, ready, so that it takes over at once",
  schema: path,
};
const synapses = peerList("synapses", "the synapses", { required: true });
const caches = peerList("caches", "the cacheds, by the names of their nodes");
const node = named("node", "the machine that it runs on, or whatever else fails as a whole");

export const BLOCKER_SETTINGS: SettingTable<BlockerSettings> = {
  ...STORE_SETTINGS,
  ...common(10840, "synapses"),
};

export const SYNAPSE_SETTINGS: SettingTable<SynapseSettings> = {
  blockers: peerList("blockers", "the blockers, which must all see the same store", { required: true }),
  ...DISCOVERY_SETTINGS,
  ...common(10830, "the other services"),
};

export const CACHED_SETTINGS: SettingTable<CachedSettings> = {
  node,
  cacheSize: {
    ...cacheSize,
    description: "RAM for the cache, from 1M to 1T, split among the workers",
    schema: () =>
      size().refine(
        (bytes) => bytes >= 2 ** 20 && bytes <= 2 ** 40,
        "give a size from 1M to 1T; a bare number is MiB",
      ),
  },
  workers: {
    name: "workers",
    placeholder: "COUNT",
    description: "how many cores to use; worker N listens on the port plus N, or the socket path plus .N",
    fallback: "1",
    schema: () => integer(1, 64),
  },
  ...{ cacheDir, cacheObjects, dirtyAgeSeconds, synapses, caches },
  ...TIER_SETTINGS,
  turn,
  ...DISCOVERY_SETTINGS,
  ...common(10900, "vlmcds and other cacheds"),
};

export const MAPPERD_SETTINGS: SettingTable<MapperdSettings> = {
  name: named("name", "its name in --mapperds"),
  ...{ synapses, caches, gcIntervalSeconds },
  vlmcds: peerList("vlmcds", "every vlmcd; one that is left out counts as dead", { required: true }),
  mapperds: peerList(
    "mapperds",
    "every mapperd; the imports and exports of one that is left out are cut short",
  ),
  blockers: peerList("blockers", "the blockers, for vlmc status and stats"),
  ...DISCOVERY_SETTINGS,
  ...common(10810, "vlmc and the vlmcds"),
};

export const VLMCD_SETTINGS: SettingTable<VlmcdSettings> = {
  name: named("name", "its name in the mapperds' --vlmcds"),
  ...{ node, nbd, nbdTls, nbdTlsCa, synapses, caches },
  mapperds: peerList("mapperds", "the mapperds", { required: true }),
  cacheMode: { ...cacheMode, description: "for volumes that do not say: writeback, writethrough or off" },
  mirror: {
    name: "mirror",
    description: "for volumes that do not say: write back only with a second copy on another node",
    fallback: "true",
    schema: toggle,
  },
  turn,
  ...DISCOVERY_SETTINGS,
  ...common(10820, "the mapperds"),
};

export const GATEWAY_SETTINGS: SettingTable<GatewaySettings> = {
  ...SWIFT_SETTINGS,
  swiftCredentials: {
    ...SWIFT_SETTINGS.swiftCredentials,
    description: "the users: ACCOUNT:USER KEY on each line; reloaded when it changes",
    check: (_, others) => (hasGateway(others) ? undefined : `a gateway needs users; ${GIVE_CREDENTIALS}`),
  },
  mapperds: peerList("mapperds", "the mapperds", { required: true }),
  ...DISCOVERY_SETTINGS,
  ...PROCESS_SETTINGS,
};
