import { type KeyObject, X509Certificate, createPrivateKey } from "node:crypto";
import { ArchipelagoError } from "../../contracts/errors.ts";

const CERTIFICATE_BLOCK = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

export function unusable(path: string, problem: string, cause?: unknown): ArchipelagoError {
  return new ArchipelagoError("invalid", `${path} ${problem}`, { cause });
}

/** Stricter than OpenSSL, which would use the part of a bundle that comes before the damage. */
export function parseCertificates(text: string, path: string): [X509Certificate, ...X509Certificate[]] {
  const blocks = text.match(CERTIFICATE_BLOCK) ?? [];
  const damaged = "has a damaged or half-written certificate; copy or issue it again";
  if (blocks.length < text.split("-----BEGIN CERT").length - 1) throw unusable(path, damaged);
  let certificates: X509Certificate[];
  try {
    certificates = blocks.map((block) => new X509Certificate(block));
  } catch (error) {
    throw unusable(path, damaged, error);
  }
  const [first, ...others] = certificates;
  if (!first) throw unusable(path, 'holds no certificate; give a PEM file, with "BEGIN CERTIFICATE" in it');
  return [first, ...others];
}

export function parseKey(text: string, path: string): KeyObject {
  if (/BEGIN ENCRYPTED|,ENCRYPTED/.test(text)) {
    throw unusable(path, 'has a passphrase; remove it with "openssl pkey"');
  }
  try {
    return createPrivateKey(text);
  } catch (error) {
    throw unusable(path, 'holds no whole private key; give a PEM file, with "PRIVATE KEY" in it', error);
  }
}
