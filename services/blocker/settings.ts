import type { ZodType } from "zod";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { type DaemonSettings, listenerSettings } from "../common/settings/process-settings.ts";
import { absolute, parsedBy, path, peerName } from "../common/settings/schemas.ts";
import type { SettingTable } from "../common/settings/setting.ts";
import type { StoreLocation } from "./blocker.ts";

export interface StoreSettings {
  /** Absolute, like every path here. */
  readonly data: string;
  readonly store: StoreLocation | undefined;
  readonly cephConf: string | undefined;
  readonly cephUser: string | undefined;
  readonly cephKeyring: string | undefined;
}

export interface BlockerSettings extends DaemonSettings, StoreSettings {}

function storeLocation(directory: string): ZodType<StoreLocation, string> {
  return parsedBy((text) => {
    const [, prefix = "", rest = ""] = /^(\w+):(.+)$/s.exec(text) ?? [];
    const kind = prefix.toLowerCase();
    if (kind === "file" || kind === "ocfs2") return { kind, directory: absolute(directory, rest) };
    const [, pool, namespace = ""] = /^([^/\0]+)(?:\/([^/\0]+))?$/.exec(rest) ?? [];
    if (kind === "rados" && pool !== undefined) return { kind, pool, namespace };
    throw new ArchipelagoError(
      "invalid",
      `${JSON.stringify(text)} is not a store; write file:DIR, rados:POOL, rados:POOL/NAMESPACE or ocfs2:DIR`,
    );
  });
}

export const STORE_SETTINGS: SettingTable<StoreSettings> = {
  data: {
    name: "data",
    placeholder: "DIR",
    description: "where the volumes are stored; short for --store file:DIR",
    fallback: "./data",
    schema: path,
  },
  store: {
    name: "store",
    placeholder: "STORE",
    description: "file:DIR, rados:POOL[/NAMESPACE] or ocfs2:DIR",
    schema: storeLocation,
  },
  cephConf: {
    name: "ceph-conf",
    placeholder: "FILE",
    description: "the ceph.conf of a rados store (default: $CEPH_CONF or /etc/ceph/ceph.conf)",
    schema: path,
  },
  cephUser: {
    name: "ceph-user",
    placeholder: "NAME",
    description: "the cephx user of a rados store (default: admin)",
    schema: peerName,
  },
  cephKeyring: {
    name: "ceph-keyring",
    placeholder: "FILE",
    description: "that user's keyring (default: the one that ceph.conf names)",
    schema: path,
  },
};

export const BLOCKER_SETTINGS: SettingTable<BlockerSettings> = {
  ...STORE_SETTINGS,
  ...listenerSettings(10840, "synapses"),
};

export function locationOf({ store, data }: StoreSettings): StoreLocation {
  return store ?? { kind: "file", directory: data };
}

/** Choosing one of two stores in silence would look like lost volumes. */
export function checkOneStore(given: Partial<Record<string, string>>): void {
  if (given.data === undefined || given.store === undefined) return;
  throw new ArchipelagoError("invalid", `${given.data} and ${given.store} both name the store; remove one`);
}
