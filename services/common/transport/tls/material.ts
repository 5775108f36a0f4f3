import { type X509Certificate, constants } from "node:crypto";
import {
  type SecureContext,
  type SecureContextOptions,
  checkServerIdentity,
  createSecureContext,
} from "node:tls";
import { toArchipelagoError } from "../../contracts/errors.ts";
import { DEFAULT_SERVER_NAME, type TlsFiles } from "../../contracts/tls-files.ts";
import { parseCertificates, parseKey, unusable } from "./pem.ts";

const PURPOSES = { serverAuth: "1.3.6.1.5.5.7.3.1", clientAuth: "1.3.6.1.5.5.7.3.2" };

/**
 * A `service` both listens and dials, among peers that trust the same CA. A `server` only listens,
 * for clients that may have a CA of their own.
 */
export type TlsRole = "service" | "server" | "client";

/** The contents of the files. */
export type TlsTexts = Readonly<Record<"cert" | "key" | "ca", string>>;

/** A certificate, key and CA that were found fit for use together. */
export interface TlsMaterial {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
  /** When the certificate, or the first of its intermediates, runs out. */
  readonly expiry: Date;
}

function validityProblem({ validFrom, validTo }: X509Certificate): string | undefined {
  const [from, to] = [new Date(validFrom), new Date(validTo)];
  if (to.getTime() < Date.now()) return `expired on ${to.toISOString()}; renew it`;
  if (from.getTime() > Date.now()) return `is not valid before ${from.toISOString()}; check the clock`;
  return undefined;
}

function checkPurpose(leaf: X509Certificate, purpose: keyof typeof PURPOSES, path: string): void {
  // Despite its name, this is the extended key usage. Without one, every purpose is allowed.
  const allowed = leaf.keyUsage as string[] | undefined;
  if (!allowed || allowed.includes(PURPOSES[purpose])) return;
  throw unusable(path, `lacks the extended key usage ${purpose}; issue a certificate that has it`);
}

/** What every peer would refuse is better said once, by the process that can name the file. */
function checkAcceptedByPeers(
  chain: readonly [X509Certificate, ...X509Certificate[]],
  authorities: readonly X509Certificate[],
  { cert, ca, serverName = DEFAULT_SERVER_NAME }: TlsFiles,
): void {
  if (!chain.some((link) => authorities.some((authority) => link.verify(authority.publicKey)))) {
    throw unusable(cert, `is not signed by a valid CA in ${ca}; add its CA there, or issue it again`);
  }
  if (checkServerIdentity(serverName, chain[0].toLegacyObject())) {
    throw unusable(
      cert,
      `does not carry the name ${serverName}; issue it with subjectAltName=DNS:${serverName}, or change --tls-server-name`,
    );
  }
}

/** Throws an error that names the file at fault. */
export function checkMaterial(texts: TlsTexts, files: TlsFiles, role: TlsRole): TlsMaterial {
  const chain = parseCertificates(texts.cert, files.cert);
  const [leaf] = chain;
  if (!leaf.checkPrivateKey(parseKey(texts.key, files.key))) {
    throw unusable(files.key, `is not the key of ${files.cert}; give the pair that was issued together`);
  }
  const problem = chain.map(validityProblem).find(Boolean);
  if (problem) throw unusable(files.cert, problem);

  // A bundle may still hold a CA that has been replaced.
  const bundle = parseCertificates(texts.ca, files.ca);
  const authorities = bundle.filter((authority) => !validityProblem(authority));
  if (authorities.length === 0) throw unusable(files.ca, validityProblem(bundle[0])!);

  if (role !== "client") checkPurpose(leaf, "serverAuth", files.cert);
  if (role !== "server") checkPurpose(leaf, "clientAuth", files.cert);
  if (role === "service") checkAcceptedByPeers(chain, authorities, files);

  const options: SecureContextOptions = {
    cert: chain.join(""),
    key: texts.key,
    ca: authorities.map(String),
    minVersion: "TLSv1.2",
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION | constants.SSL_OP_NO_TICKET,
  };
  const expiry = new Date(Math.min(...chain.map(({ validTo }) => Date.parse(validTo))));
  try {
    return { options, context: createSecureContext(options), expiry };
  } catch (error) {
    throw unusable(files.cert, `is refused by OpenSSL (${toArchipelagoError(error).message}); issue another`);
  }
}
