import { existsSync, realpathSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Address, formatAddress } from "../common/contracts/address.ts";
import { DEFAULT_SERVER_NAME, tlsFilesOf } from "../common/contracts/tls-files.ts";
import { type Security, requiresNbdTls } from "../common/daemon/security.ts";
import { entryPoint } from "../common/platform/installation.ts";
import { DEFAULT_API_ADDRESS } from "../common/settings/defaults.ts";

const VLMC_PATH = entryPoint("vlmc");
const WILDCARD_LOOPBACKS: Partial<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** How to run this installation's `vlmc` from any directory of another terminal. */
function vlmcCommand(): string[] {
  if (VLMC_PATH.endsWith(".ts")) return [process.execPath, VLMC_PATH];
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    // npm adds these for its own children only.
    .filter((directory) => !directory.endsWith("node_modules/.bin"))
    .map((directory) => join(directory, "vlmc"))
    .find((path) => existsSync(path));
  return [onPath !== undefined && realpathSync(onPath) === VLMC_PATH ? "vlmc" : VLMC_PATH];
}

/** Where a client on this machine finds a listener. */
export function reachable(address: Address): Address {
  if (address.kind === "unix") return address;
  return { ...address, host: WILDCARD_LOOPBACKS[address.host] ?? address.host };
}

function nbdUri(address: Address, name: string): string {
  if (address.kind === "tcp") return `nbd://${formatAddress(address)}/${name}`;
  return `nbd+unix:///${name}?socket=${address.path.split("/").map(encodeURIComponent).join("/")}`;
}

function authUrl(address: Address, { swiftTlsCert }: Security): string {
  const scheme = swiftTlsCert === undefined ? "http" : "https";
  if (address.kind === "unix") return `${scheme}://localhost/auth/v1.0, through ${formatAddress(address)}`;
  return `${scheme}://${formatAddress(reachable(address))}/auth/v1.0`;
}

function tlsFlags(security: Security): string[] {
  const files = tlsFilesOf(security);
  if (!files) return [];
  const { cert, key, ca, serverName = DEFAULT_SERVER_NAME } = files;
  const naming = serverName === DEFAULT_SERVER_NAME ? [] : ["--tls-server-name", serverName];
  return ["--tls-cert", cert, "--tls-key", key, "--tls-ca", ca, ...naming];
}

/** Scripts wait for the first line. The commands after it avoid the names that are taken. */
export function banner(
  listeners: { nbd: Address; api: Address; swift?: Address | undefined },
  takenNames: readonly string[],
  security: Security = {},
): string {
  let demo = "demo";
  for (let count = 2; takenNames.some((name) => name.startsWith(demo)); count++) demo = `demo${count}`;
  const api = formatAddress(reachable(listeners.api));
  const vlmc = [
    ...vlmcCommand(),
    ...(api === DEFAULT_API_ADDRESS ? [] : ["--api", api]),
    ...tlsFlags(security),
  ];
  const command = (...words: string[]): string => `  ${words.map(shellWord).join(" ")}`;
  return [
    `Archipelago is ready: NBD on ${formatAddress(listeners.nbd)}, API on ${formatAddress(listeners.api)}`,
    ...(listeners.swift ? [`Swift clients log in at ${authUrl(listeners.swift, security)}`] : []),
    "",
    "In another terminal, make a volume, a snapshot and a clone:",
    command(...vlmc, "create", demo, "--size", "10G"),
    command(...vlmc, "snapshot", demo, `${demo}-snap`),
    command(...vlmc, "clone", `${demo}-snap`, `${demo}-clone`),
    command(...vlmc, "ls"),
    "",
    ...(requiresNbdTls(security, listeners.nbd)
      ? ["An NBD client needs TLS and a certificate of its own; docs/guides/tls.md shows how."]
      : [
          "Open one with QEMU or any other NBD client:",
          command("qemu-img", "info", nbdUri(reachable(listeners.nbd), `${demo}-clone`)),
        ]),
    "",
    "Ctrl-C writes everything back and stops.",
    "",
  ].join("\n");
}
