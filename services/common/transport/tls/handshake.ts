import type { Socket } from "node:net";
import { type TLSSocket, connect, createServer } from "node:tls";
import { errnoOf } from "../../contracts/errors.ts";
import type { TlsIdentity } from "./identity.ts";

// Both ends start TLS on a socket that is already open. Destroying that socket ends the handshake,
// and later the TLS socket too, so deadlines are the caller's.

const NOT_TLS = new Set(["ERR_SSL_WRONG_VERSION_NUMBER", "ERR_SSL_PACKET_LENGTH_TOO_LONG"]);

/** The message completes "the handshake failed: ...". */
export class HandshakeFailure extends Error {
  /** The peer merely went away, as a port probe does. */
  readonly isHangUp: boolean;

  constructor(message: string, isHangUp = false) {
    super(message);
    this.isHangUp = isHangUp;
  }
}

function failureOf(error: Error, socket: TLSSocket, peer: string, identity: TlsIdentity): HandshakeFailure {
  const code = errnoOf(error) ?? "";
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return new HandshakeFailure(
      `the server's certificate does not carry the name ${identity.serverName}; check --tls-server-name`,
    );
  }
  // A string, whatever the declarations say.
  const distrust = socket.authorizationError as unknown as string | null;
  if (distrust === "CERT_HAS_EXPIRED") {
    return new HandshakeFailure(`the ${peer}'s certificate has expired; renew it`);
  }
  if (distrust) {
    return new HandshakeFailure(
      `the ${peer}'s certificate is not trusted (${distrust}); check that it comes from the CA given here`,
    );
  }
  if (NOT_TLS.has(code)) {
    return new HandshakeFailure(
      `the ${peer} does not use TLS; give the --tls-* settings to both or to neither`,
    );
  }
  if (code === "ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE") {
    return new HandshakeFailure("the client sent no certificate; give it one from the CA given here");
  }
  if (code.startsWith("ERR_SSL_")) return new HandshakeFailure(`OpenSSL reports ${code}`);
  return new HandshakeFailure(`the ${peer} hung up`, true);
}

/** Resolves only for a client with a trusted certificate. Otherwise the socket is destroyed. */
export function acceptTls(socket: Socket, identity: TlsIdentity, protocols?: string[]): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    // Only a tls.Server checks its clients. One for each connection has the newest material, and
    // cannot resume a session that an earlier CA admitted.
    createServer({
      ...identity.material.options,
      ALPNProtocols: protocols,
      requestCert: true,
      rejectUnauthorized: true,
    })
      .on("secureConnection", resolve)
      .on("tlsClientError", (error, secure) => {
        reject(failureOf(error, secure, "client", identity));
        secure.destroy();
      })
      .emit("connection", socket);
  });
}

/** Resolves only for a server with a trusted certificate that carries the expected name. */
export function connectTls(socket: Socket, identity: TlsIdentity, protocols?: string[]): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const secure = connect({
      socket,
      secureContext: identity.material.context,
      servername: identity.serverName,
      ALPNProtocols: protocols,
      // Or else NODE_TLS_REJECT_UNAUTHORIZED could turn the check off.
      rejectUnauthorized: true,
    });
    secure.on("secureConnect", () => resolve(secure));
    secure.on("error", (error: Error) => reject(failureOf(error, secure, "server", identity)));
    secure.on("close", () => reject(new HandshakeFailure("the server hung up", true)));
  });
}
