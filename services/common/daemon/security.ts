import { type Address, formatAddress, isLoopback } from "../contracts/address.ts";
import { ArchipelagoError } from "../contracts/errors.ts";
import { type TlsFiles, type TlsSettings, tlsFilesOf } from "../contracts/tls-files.ts";
import { createLogger } from "../platform/log.ts";
import { TlsIdentity } from "../transport/tls/identity.ts";
import type { TlsRole } from "../transport/tls/material.ts";

export const NBD_TLS_MODES = ["require", "allow", "off"] as const;
export type NbdTlsMode = (typeof NBD_TLS_MODES)[number];

export interface NbdTlsSettings {
  readonly nbdTls: NbdTlsMode | undefined;
  readonly nbdTlsCa: string | undefined;
}

/** As much of a command's settings as bears on who may connect to it. */
export interface Security extends TlsSettings, Partial<NbdTlsSettings> {
  readonly insecure?: boolean;
  readonly logLevel?: string;
  readonly nbd?: Address;
  readonly api?: Address;
  readonly listen?: Address;
  readonly swiftTlsCert?: string | undefined;
  readonly swiftTlsKey?: string | undefined;
}

/** All listeners and clients of a thread share these, for as long as it lives. */
const identities = new Map<string, TlsIdentity>();

function watchedIdentity(files: TlsFiles, role: TlsRole, { logLevel = "info" }: Security): TlsIdentity {
  const key = JSON.stringify([files, role]);
  let identity = identities.get(key);
  if (!identity) {
    identities.set(key, (identity = new TlsIdentity(files, role)));
    identity.watch({ log: createLogger(logLevel) });
  }
  return identity;
}

/** For gRPC, in both directions. */
export function serviceIdentity(settings: Security): TlsIdentity | undefined {
  const files = tlsFilesOf(settings);
  return files && watchedIdentity(files, "service", settings);
}

/** The same certificate, but perhaps another CA for the clients. */
export function nbdIdentity(settings: Security): TlsIdentity | undefined {
  const files = tlsFilesOf(settings);
  if (!files || settings.nbdTls === "off") return undefined;
  if (settings.nbdTlsCa === undefined) return serviceIdentity(settings);
  return watchedIdentity({ ...files, ca: settings.nbdTlsCa }, "server", settings);
}

/** For HTTPS. It asks clients for no certificate, so its own stands in for their CA. */
export function swiftIdentity(settings: Security): TlsIdentity | undefined {
  const { swiftTlsCert: cert, swiftTlsKey: key } = settings;
  return cert && key ? watchedIdentity({ cert, key, ca: cert }, "server", settings) : undefined;
}

/** When the certificate that is loaded now runs out; nothing without TLS. */
export function certificateExpiry(settings: Security): Date | undefined {
  return serviceIdentity(settings)?.material.expiry;
}

/** A Unix socket has its file's permissions to guard it, so by default TLS is only offered there. */
export function requiresNbdTls(settings: Security, nbd = settings.nbd): boolean {
  if (!tlsFilesOf(settings)) return false;
  return settings.nbdTls === undefined ? nbd?.kind !== "unix" : settings.nbdTls === "require";
}

/** Refuses unusable TLS files, and a listener that the whole network could use. */
export function checkSecurity(
  settings: Security,
  origins: Partial<Record<keyof Security, string>> = {},
): void {
  const hasTls = tlsFilesOf(settings) !== undefined;
  const { nbdTls = "off", nbdTlsCa } = settings;
  if (!hasTls && (nbdTls !== "off" || nbdTlsCa !== undefined)) {
    throw new ArchipelagoError(
      "invalid",
      "TLS for NBD needs the server's certificate; add --tls-cert, --tls-key and --tls-ca",
    );
  }
  for (const key of ["nbd", "api", "listen"] as const) {
    const listener = settings[key];
    if (!listener || settings.insecure || listener.kind === "unix" || isLoopback(listener.host)) continue;
    if (key === "nbd" ? requiresNbdTls(settings) : hasTls) continue;
    throw new ArchipelagoError(
      "invalid",
      `${origins[key] ?? key}: anyone who reaches ${formatAddress(listener)} could read and destroy every volume; ` +
        `give ${hasTls ? "--nbd-tls require" : "--tls-cert, --tls-key and --tls-ca"}, ` +
        "use 127.0.0.1 or a Unix socket, or add --insecure on a trusted network",
    );
  }
  // Now, and not after a long recovery or a wait for other services.
  serviceIdentity(settings);
  nbdIdentity(settings);
}
