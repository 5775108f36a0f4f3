import type { Address } from "../common/contracts/address.ts";
import type { CacheMode } from "../common/contracts/policy.ts";
import { NBD_TLS_MODES, type NbdTlsSettings } from "../common/daemon/security.ts";
import { DEFAULT_NBD_ADDRESS } from "../common/settings/defaults.ts";
import {
  CACHES,
  DISCOVERY_SETTINGS,
  type PeerLists,
  SYNAPSES,
  peerList,
} from "../common/settings/peer-settings.ts";
import {
  type DaemonSettings,
  NODE,
  TURN,
  listenerSettings,
  named,
} from "../common/settings/process-settings.ts";
import { address, choice, path, toggle } from "../common/settings/schemas.ts";
import type { SettingTable } from "../common/settings/setting.ts";

/** How `serve` and `vlmcd` offer volumes. */
export interface NbdSettings extends NbdTlsSettings {
  readonly nbd: Address;
}

export interface VlmcdSettings
  extends DaemonSettings, NbdSettings, PeerLists<"synapses" | "caches" | "mapperds"> {
  readonly name: string;
  readonly node: string;
  readonly cacheMode: CacheMode;
  readonly mirror: boolean;
  readonly turn: string | undefined;
}

export const NBD_SETTINGS: SettingTable<NbdSettings> = {
  nbd: {
    name: "nbd",
    placeholder: "ADDR",
    description: "where NBD clients connect: unix:PATH or HOST:PORT",
    fallback: DEFAULT_NBD_ADDRESS,
    schema: address,
  },
  nbdTls: {
    name: "nbd-tls",
    placeholder: "MODE",
    description: "require, allow or off (default with --tls-cert: require on TCP, allow on a Unix socket)",
    schema: () => choice(NBD_TLS_MODES),
  },
  nbdTlsCa: {
    name: "nbd-tls-ca",
    placeholder: "FILE",
    description: "the CAs of NBD clients, whose certificates then open nothing else (default: --tls-ca)",
    schema: path,
  },
};

export const VLMCD_SETTINGS: SettingTable<VlmcdSettings> = {
  name: named("name", "its name in the mapperds' --vlmcds"),
  node: NODE,
  ...NBD_SETTINGS,
  synapses: SYNAPSES,
  caches: CACHES,
  mapperds: peerList("mapperds", "the mapperds", { required: true }),
  cacheMode: {
    name: "cache-mode",
    placeholder: "MODE",
    description: "for volumes that do not say: writeback, writethrough or off",
    fallback: "writeback",
    schema: () => choice(["writeback", "writethrough", "off"]),
  },
  mirror: {
    name: "mirror",
    description: "for volumes that do not say: write back only with a second copy on another node",
    fallback: "true",
    schema: toggle,
  },
  turn: TURN,
  ...DISCOVERY_SETTINGS,
  ...listenerSettings(10820, "the mapperds"),
};
