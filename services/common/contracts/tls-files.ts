import { ArchipelagoError } from "./errors.ts";

/** Peers are addressed by IP or socket path, so servers are recognised by one name that all carry. */
export const DEFAULT_SERVER_NAME = "archipelago";

/** The paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** Whose signature a peer's certificate needs. */
  readonly ca: string;
  /** The name that a server's certificate must carry. */
  readonly serverName?: string | undefined;
}

/** The same, as flags and variables give them. */
export interface TlsSettings {
  readonly tlsCert?: string | undefined;
  readonly tlsKey?: string | undefined;
  readonly tlsCa?: string | undefined;
  readonly tlsServerName?: string | undefined;
}

/** Nothing means plaintext. */
export function tlsFilesOf(settings: TlsSettings): TlsFiles | undefined {
  const { tlsCert: cert, tlsKey: key, tlsCa: ca, tlsServerName: serverName } = settings;
  if (cert !== undefined && key !== undefined && ca !== undefined) return { cert, key, ca, serverName };
  const missing = Object.entries({ cert, key, ca }).filter(([, path]) => path === undefined);
  if (missing.length === 3) return undefined;
  throw new ArchipelagoError(
    "invalid",
    `TLS needs a certificate, its key and a CA; add ${missing.map(([name]) => `--tls-${name} FILE`).join(" and ")}`,
  );
}

/** TLS allows no IP address in this place. */
export function parseServerName(text: string): string {
  if (/^(?![\d.]+$)[\w.-]{1,253}$/.test(text)) return text;
  throw new ArchipelagoError(
    "invalid",
    `${JSON.stringify(text)} is not a DNS name; give one from the server's certificate, such as ${DEFAULT_SERVER_NAME}`,
  );
}
