import { z } from "zod";
import { type Address, formatAddress, isLoopback, parseAddress } from "../common/contracts/address.ts";
import { DISCOVERY_SETTINGS, type PeerLists, peerList } from "../common/settings/peer-settings.ts";
import { PROCESS_SETTINGS, type ProcessSettings } from "../common/settings/process-settings.ts";
import { address, integer, parsedBy, path } from "../common/settings/schemas.ts";
import type { SettingTable } from "../common/settings/setting.ts";
import { parseCredentials } from "./credentials.ts";
import type { Credentials } from "./tokens.ts";

export interface SwiftSettings {
  readonly swift: Address | undefined;
  readonly swiftCredentials: string | undefined;
  readonly swiftUsers: Credentials | undefined;
  readonly swiftTlsCert: string | undefined;
  readonly swiftTlsKey: string | undefined;
  readonly swiftUrl: string | undefined;
  readonly swiftTransfers: number | undefined;
}

export interface GatewaySettings extends ProcessSettings, SwiftSettings, PeerLists<"mapperds"> {}

const DEFAULT_ADDRESS = "127.0.0.1:10880";
export const DEFAULT_TRANSFERS = 16;
export const GIVE_CREDENTIALS = "give --swift-credentials FILE";

export function hasGateway({ swiftCredentials, swiftUsers }: Partial<SwiftSettings>): boolean {
  return swiftCredentials !== undefined || swiftUsers !== undefined;
}

export function swiftAddress({ swift }: Partial<SwiftSettings>): Address {
  return swift ?? parseAddress(DEFAULT_ADDRESS);
}

function needsUsers(value: unknown, others: Partial<SwiftSettings>): string | undefined {
  if (value === undefined || hasGateway(others)) return undefined;
  return `the gateway is off until it has users; ${GIVE_CREDENTIALS}`;
}

function exposure(
  listener: Address | undefined,
  { swiftTlsCert, insecure }: Partial<SwiftSettings> & { insecure?: boolean },
): string | undefined {
  if (listener?.kind !== "tcp" || isLoopback(listener.host) || swiftTlsCert || insecure) return undefined;
  return (
    `keys and data would reach ${formatAddress(listener)} unencrypted; give --swift-tls-cert and --swift-tls-key, ` +
    "use 127.0.0.1, or add --insecure behind a proxy or on a trusted network"
  );
}

export const SWIFT_SETTINGS: SettingTable<SwiftSettings> = {
  swiftCredentials: {
    name: "swift-credentials",
    placeholder: "FILE",
    description: "turns the Swift gateway on: ACCOUNT:USER KEY on each line; reloaded when it changes",
    schema: path,
  },
  swiftUsers: {
    name: "swift-users",
    placeholder: "USERS",
    description: "the same with commas between them, for the variable; anyone can see a flag's value",
    schema: () =>
      parsedBy((text) => parseCredentials(text.split(/[,\n]/), (number) => `entry ${number}`)).refine(
        ({ size }) => size > 0,
        "there are no users in it; write ACCOUNT:USER KEY",
      ),
    check: (users, { swiftCredentials }) =>
      users && swiftCredentials
        ? "--swift-credentials names the users too; remove one of the two"
        : undefined,
  },
  swift: {
    name: "swift",
    placeholder: "ADDR",
    description: `where Swift clients connect: unix:PATH or HOST:PORT (default: ${DEFAULT_ADDRESS})`,
    schema: address,
    check: (listener, others) => needsUsers(listener, others) ?? exposure(listener, others),
  },
  swiftTlsCert: {
    name: "swift-tls-cert",
    placeholder: "FILE",
    description: "the gateway's certificate, for HTTPS; reloaded when it changes",
    schema: path,
    check: (cert, others) =>
      cert && !others.swiftTlsKey
        ? "HTTPS needs its key too; add --swift-tls-key FILE"
        : needsUsers(cert, others),
  },
  swiftTlsKey: {
    name: "swift-tls-key",
    placeholder: "FILE",
    description: "the key of that certificate",
    schema: path,
    check: (key, { swiftTlsCert }) =>
      key && !swiftTlsCert ? "HTTPS needs the certificate too; add --swift-tls-cert FILE" : undefined,
  },
  swiftUrl: {
    name: "swift-url",
    placeholder: "URL",
    description: "where clients find the gateway, behind a proxy (default: where they logged in)",
    schema: () =>
      z
        .string()
        .regex(/^https?:\/\/[\w.:[\]-]+(\/[\w.~/-]*)?$/, "write a URL such as https://swift.example.org")
        .transform((url) => url.replace(/\/+$/, "")),
    check: needsUsers,
  },
  swiftTransfers: {
    name: "swift-transfers",
    placeholder: "COUNT",
    description: `how many uploads, and how many downloads, run at once; an account gets half (default: ${DEFAULT_TRANSFERS})`,
    // In a cluster each is one of the 256 streams that a connection to a mapperd may have.
    schema: () => integer(2, 100),
    check: needsUsers,
  },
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
