import { type NamedAddress, path, peers, serviceName } from "./schemas.ts";
import type { Setting, SettingTable } from "./setting.ts";

export interface DiscoverySettings {
  readonly discover: string | undefined;
  readonly discoverMemo: string | undefined;
}

export type PeerLists<Role extends string> = DiscoverySettings &
  Readonly<Record<Role, readonly NamedAddress[]>>;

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

export const SYNAPSES = peerList("synapses", "the synapses", { required: true });
export const CACHES = peerList("caches", "the cacheds, by the names of their nodes");
