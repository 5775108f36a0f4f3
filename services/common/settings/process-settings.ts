import { hostname } from "node:os";
import type { Address } from "../contracts/address.ts";
import { DEFAULT_SERVER_NAME } from "../contracts/tls-files.ts";
import { address, choice, path, peerName, serverName, toggle } from "./schemas.ts";
import type { Setting, SettingTable } from "./setting.ts";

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

export interface DaemonSettings extends ProcessSettings {
  readonly listen: Address;
}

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

/** For a service that others call. `who` completes "where ... connect". */
export function listenerSettings(port: number, who: string): SettingTable<DaemonSettings> {
  const listen: Setting<Address> = {
    name: "listen",
    placeholder: "ADDR",
    description: `where ${who} connect: unix:PATH or HOST:PORT`,
    fallback: `127.0.0.1:${port}`,
    schema: address,
  };
  return { listen, ...PROCESS_SETTINGS };
}

export function named(name: string, description: string): Setting<string> {
  return { name, placeholder: "NAME", description, fallback: hostname(), schema: peerName };
}

export const TURN: Setting<string | undefined> = {
  name: "turn",
  placeholder: "FILE",
  description: "a lock that this node's next process waits for, ready, so that it takes over at once",
  schema: path,
};
export const NODE = named("node", "the machine that it runs on, or whatever else fails as a whole");
