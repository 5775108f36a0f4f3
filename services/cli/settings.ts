import { type Address, formatAddress, isLoopback } from "../common/address.ts";
import { ArchipelagoError } from "../common/errors.ts";
import { address, choice, integer, path, seconds, size, toggle } from "./config/schemas.ts";
import type { SettingTable } from "./config/setting.ts";
import { type Sources, resolveSettings } from "./config/sources.ts";
import { DEFAULT_API_ADDRESS, DEFAULT_NBD_ADDRESS } from "./defaults.ts";

export interface SecuritySettings {
  readonly insecure: boolean;
}

/** What every long-running command has. */
export interface ProcessSettings extends SecuritySettings {
  readonly http: Address | undefined;
  readonly logLevel: string;
}

export interface ServeSettings extends ProcessSettings {
  /** Absolute, like every path here. */
  readonly data: string;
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

const LISTENERS = ["nbd", "api", "listen"];
const CACHE_BYTES_MIN = 2 ** 20;
const CACHE_BYTES_MAX = 2 ** 40;

export const PROCESS_SETTINGS: SettingTable<ProcessSettings> = {
  http: {
    name: "http",
    placeholder: "ADDR",
    description: "where to serve /healthz, /readyz and /metrics (default: nowhere)",
    schema: address,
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
  data: {
    name: "data",
    placeholder: "DIR",
    description: "where the volumes are stored",
    fallback: "./data",
    schema: path,
  },
  nbd: {
    name: "nbd",
    placeholder: "ADDR",
    description: "where NBD clients connect: unix:PATH or HOST:PORT",
    fallback: DEFAULT_NBD_ADDRESS,
    schema: address,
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
  ...PROCESS_SETTINGS,
};

/** Reads a command's settings, and refuses a listener that the whole network could use. */
export function loadSettings<Settings extends { readonly insecure: boolean }>(
  table: SettingTable<Settings>,
  sources: Sources,
): Settings {
  const { values, origins } = resolveSettings(table, sources);
  for (const key of LISTENERS) {
    const listener = values[key as keyof Settings] as Address | undefined;
    if (!listener || values.insecure || listener.kind === "unix" || isLoopback(listener.host)) continue;
    throw new ArchipelagoError(
      "invalid",
      `${origins[key as keyof Settings]}: anyone who reaches ${formatAddress(listener)} could read and destroy every volume; ` +
        "use 127.0.0.1 or a Unix socket, or add --insecure on a trusted network",
    );
  }
  return values;
}

export function loadServeSettings(sources: Sources): ServeSettings {
  return loadSettings(SERVE_SETTINGS, sources);
}
