import { STORE_SETTINGS, type StoreSettings, checkOneStore } from "../../blocker/settings.ts";
import { TIER_SETTINGS, type TierSettings } from "../../cached/settings.ts";
import type { Address } from "../../common/contracts/address.ts";
import { DEFAULT_SERVER_NAME } from "../../common/contracts/tls-files.ts";
import {
  NBD_TLS_MODES,
  type NbdTlsSettings,
  type Security,
  checkSecurity,
} from "../../common/daemon/security.ts";
import { DEFAULT_API_ADDRESS, DEFAULT_NBD_ADDRESS } from "../../common/settings/defaults.ts";
import {
  address,
  choice,
  integer,
  path,
  seconds,
  serverName,
  size,
  toggle,
} from "../../common/settings/schemas.ts";
import type { SettingTable } from "../../common/settings/setting.ts";
import { type Sources, resolveSettings } from "../../common/settings/sources.ts";
import { SWIFT_SETTINGS, type SwiftSettings } from "../../gateway/settings.ts";

export interface SecuritySettings {
  readonly insecure: boolean;
  readonly tlsCert: string | undefined;
  readonly tlsKey: string | undefined;
  readonly tlsCa: string | undefined;
  readonly tlsServerName: string;
}

/** What every long-running command has. */
export interface ProcessSettings extends SecuritySettings {
  readonly http: Address | undefined;
  readonly logLevel: string;
}

export interface ServeSettings
  extends ProcessSettings, NbdTlsSettings, StoreSettings, TierSettings, SwiftSettings {
  readonly nbd: Address;
  readonly api: Address;
  /** In bytes; 0 turns the cache off. */
  readonly cacheSize: number;
  readonly cacheMode: "writeback" | "writethrough" | "off";
  readonly cacheDir: string;
  readonly cacheObjects: number | undefined;
  readonly keepCache: boolean;
  readonly dirtyAgeSeconds: number;
  readonly gcIntervalSeconds: number;
}

const CACHE_BYTES_MIN = 2 ** 20;
const CACHE_BYTES_MAX = 2 ** 40;

export const PROCESS_SETTINGS: SettingTable<ProcessSettings> = {
  http: {
    name: "http",
    placeholder: "ADDR",
    description: "where to serve /healthz, /readyz and /metrics (default: nowhere)",
    schema: address,
  },
  tlsCert: {
    name: "tls-cert",
    placeholder: "FILE",
    description: "this process's certificate, for mutual TLS; reloaded when it changes",
    schema: path,
  },
  tlsKey: { name: "tls-key", placeholder: "FILE", description: "the key of that certificate", schema: path },
  tlsCa: {
    name: "tls-ca",
    placeholder: "FILE",
    description: "the CAs whose certificates have full access",
    schema: path,
  },
  tlsServerName: {
    name: "tls-server-name",
    placeholder: "NAME",
    description: "the DNS name that every service's certificate carries",
    fallback: DEFAULT_SERVER_NAME,
    schema: serverName,
  },
  insecure: {
    name: "insecure",
    description: "allow listening beyond loopback, with no encryption or authentication",
    fallback: "false",
    schema: toggle,
  },
  logLevel: {
    name: "log-level",
    placeholder: "LEVEL",
    description: "trace, debug, info, warn, error, fatal or silent",
    fallback: "info",
    schema: () => choice(["trace", "debug", "info", "warn", "error", "fatal", "silent"]),
  },
};

export const SERVE_SETTINGS: SettingTable<ServeSettings> = {
  ...STORE_SETTINGS,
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
  api: {
    name: "api",
    placeholder: "ADDR",
    description: "where vlmc connects: unix:PATH or HOST:PORT",
    fallback: DEFAULT_API_ADDRESS,
    schema: address,
  },
  cacheSize: {
    name: "cache-size",
    placeholder: "SIZE",
    description: "RAM for the cache, from 1M to 1T; 0 turns it off",
    fallback: "1G",
    schema: () =>
      size().refine(
        (bytes) => bytes === 0 || (bytes >= CACHE_BYTES_MIN && bytes <= CACHE_BYTES_MAX),
        "give a size from 1M to 1T, or 0 for no cache; a bare number is MiB",
      ),
  },
  cacheMode: {
    name: "cache-mode",
    placeholder: "MODE",
    description: "writeback, writethrough or off",
    fallback: "writeback",
    schema: () => choice(["writeback", "writethrough", "off"]),
  },
  cacheDir: {
    name: "cache-dir",
    placeholder: "DIR",
    description: "a tmpfs directory for the cache's pool file",
    fallback: "/dev/shm",
    schema: path,
  },
  cacheObjects: {
    name: "cache-objects",
    placeholder: "COUNT",
    description: "how many 4 MiB objects may have data in the cache (default: by its size)",
    schema: () => integer(16, 1_048_576),
  },
  keepCache: {
    name: "keep-cache",
    description: "leave the pool file on exit, so that the next start is warm",
    fallback: "true",
    schema: toggle,
  },
  ...TIER_SETTINGS,
  dirtyAgeSeconds: {
    name: "dirty-age",
    placeholder: "SECONDS",
    description: "how long unflushed writes wait before they are written back",
    fallback: "30",
    schema: seconds,
  },
  gcIntervalSeconds: {
    name: "gc-interval",
    placeholder: "SECONDS",
    description: "how often garbage is collected; 0 for only on request",
    fallback: "600",
    schema: seconds,
  },
  ...SWIFT_SETTINGS,
  ...PROCESS_SETTINGS,
};

/** Reads a command's settings, and refuses those that are not safe. */
export function loadSettings<Settings extends Security>(
  table: SettingTable<Settings>,
  sources: Sources,
): Settings {
  const { values, origins, chosen } = resolveSettings(table, sources);
  checkOneStore(chosen);
  checkSecurity(values, origins);
  return values;
}

export function loadServeSettings(sources: Sources): ServeSettings {
  return loadSettings(SERVE_SETTINGS, sources);
}
