import { isIP } from "node:net";
import { resolve } from "node:path";
import { ArchipelagoError } from "./errors.ts";

export type Address =
  | { readonly kind: "unix"; readonly path: string }
  | { readonly kind: "tcp"; readonly host: string; readonly port: number };

/** The kernel's limit; a longer path would be cut short silently. */
const SOCKET_PATH_BYTES_MAX = 107;

/** Reads `unix:PATH`, `HOST:PORT` or `[IPV6]:PORT`. */
export function parseAddress(text: string): Address {
  const unixPath = /^unix:(.+)$/s.exec(text)?.[1];
  if (unixPath !== undefined) {
    const path = resolve(unixPath);
    if (Buffer.byteLength(path) <= SOCKET_PATH_BYTES_MAX) return { kind: "unix", path };
    throw new ArchipelagoError(
      "invalid",
      `the socket path ${path} is longer than ${SOCKET_PATH_BYTES_MAX} bytes; choose a shorter one`,
    );
  }
  const match = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  if (host !== undefined && port <= 65535) return { kind: "tcp", host, port };
  throw new ArchipelagoError(
    "invalid",
    `${JSON.stringify(text)} is not an address; write unix:PATH or HOST:PORT, such as 127.0.0.1:10809`,
  );
}

export function formatAddress(address: Address): string {
  if (address.kind === "unix") return `unix:${address.path}`;
  return `${isIP(address.host) === 6 ? `[${address.host}]` : address.host}:${address.port}`;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) !== 0 && /^(::ffff:)?127\./.test(host));
}
