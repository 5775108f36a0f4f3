import type { Address } from "../common/contracts/address.ts";
import { DISCOVERY_SETTINGS, type PeerLists, peerList } from "../common/settings/peer-settings.ts";
import { PROCESS_SETTINGS, type ProcessSettings, named } from "../common/settings/process-settings.ts";
import { address, choice, path, peerName } from "../common/settings/schemas.ts";
import type { Setting, SettingTable } from "../common/settings/setting.ts";

/** A client of a cluster, on one of its compute nodes. */
export interface ClientSettings extends ProcessSettings, PeerLists<"mapperds"> {
  /** Where it connects, so unlike a server's `nbd` it needs no TLS to be safe. */
  readonly vlmcd: Address;
}

export interface CsiSettings extends ClientSettings {
  readonly mode: "controller" | "node" | "all";
  readonly endpoint: Address;
  readonly driverName: string;
  readonly node: string;
  readonly keeper: Address;
  readonly stateDirectory: string;
  readonly registrationDirectory: string | undefined;
}

function socket(name: string, description: string, fallback: string): Setting<Address> {
  return {
    name,
    placeholder: "unix:PATH",
    description,
    fallback,
    schema: (directory) =>
      address(directory).refine(({ kind }) => kind === "unix", "give a socket, as unix:PATH"),
  };
}

export const SMOKE_TEST_SETTINGS: SettingTable<ClientSettings> = {
  vlmcd: socket("nbd", "the NBD socket of this node's vlmcd", "unix:/run/archipelago/nbd.sock"),
  mapperds: peerList("mapperds", "the mapperds", { required: true }),
  ...DISCOVERY_SETTINGS,
  ...PROCESS_SETTINGS,
};

export const CSI_SETTINGS: SettingTable<CsiSettings> = {
  mode: {
    name: "mode",
    placeholder: "MODE",
    description: "controller, node or all",
    fallback: "all",
    schema: () => choice(["controller", "node", "all"]),
  },
  endpoint: socket("endpoint", "where the kubelet or the sidecars connect", "unix:/run/archipelago/csi.sock"),
  driverName: {
    name: "driver-name",
    placeholder: "NAME",
    description: "the provisioner of its storage classes",
    fallback: "csi.archipelago.io",
    schema: peerName,
  },
  node: named("node", "the name of this Kubernetes node"),
  keeper: socket("keeper", "this node's keeper", "unix:/run/archipelago/keeper.sock"),
  stateDirectory: {
    name: "state-dir",
    placeholder: "DIR",
    description: "a directory of this node's that outlasts the process",
    fallback: "/run/archipelago/csi",
    schema: path,
  },
  registrationDirectory: {
    name: "registration-dir",
    placeholder: "DIR",
    description: "the kubelet's plugins_registry, to register there (default: it does not)",
    schema: path,
  },
  ...SMOKE_TEST_SETTINGS,
};
