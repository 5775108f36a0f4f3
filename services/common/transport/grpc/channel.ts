import type { Socket } from "node:net";
import {
  CallCredentials,
  ChannelCredentials,
  Client,
  type experimental,
  connectivityState,
  status as Status,
  type StatusObject,
} from "@grpc/grpc-js";
import type { Address } from "../../contracts/address.ts";
import { HandshakeFailure, connectTls } from "../tls/handshake.ts";
import type { TlsIdentity } from "../tls/identity.ts";
import { CHANNEL_OPTIONS } from "./options.ts";
import { abortableTarget } from "./resolver.ts";

const HUNG_UP_ON_PLAINTEXT =
  "the server hung up at once, as one that requires TLS does; give --tls-cert, --tls-key and --tls-ca, or check that this is the API address";
const HUNG_UP_ON_TLS =
  "the server hung up at once, as one that does not trust this certificate does; its log says why";

/** gRPC's own credentials neither follow a reload nor say why a handshake failed, except in prose. */
class Credentials extends ChannelCredentials {
  /** Why the latest attempt was of no use, if it turns out not to be. Unset unless its socket connected. */
  refusal: string | undefined;
  readonly #tls: TlsIdentity | undefined;
  readonly #closed: AbortSignal;
  #socket: Socket | undefined;
  #prepare: ((socket: Socket) => void) | undefined;

  constructor(tls: TlsIdentity | undefined, closed: AbortSignal) {
    super();
    this.#closed = closed;
    this.#tls = tls;
  }

  prepareSockets(prepare: (socket: Socket) => void): void {
    this.#prepare = prepare;
    if (this.#socket) prepare(this.#socket);
  }

  _isSecure(): boolean {
    return this.#tls !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.#secure(socket),
      // Called before each attempt.
      waitForReady: () => {
        this.refusal = undefined;
        // gRPC tries once more after it is closed, and a socket whose signal is aborted already connects and stays.
        return new Promise((resolve) => resolve(this.#closed.throwIfAborted()));
      },
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }

  async #secure(socket: Socket): Promise<experimental.SecureConnectResult> {
    // Aborting raises an error, when gRPC may no longer listen.
    socket.on("error", () => undefined);
    this.#socket = socket;
    this.#prepare?.(socket);
    this.refusal = this.#tls ? HUNG_UP_ON_TLS : HUNG_UP_ON_PLAINTEXT;
    if (!this.#tls) return { socket, secure: false };
    try {
      return { socket: await connectTls(socket, this.#tls, ["h2"]), secure: true };
    } catch (error) {
      if (error instanceof HandshakeFailure && !error.isHangUp) this.refusal = error.message;
      throw error;
    }
  }
}

/** A gRPC client of one address, with mutual TLS if it has an identity. */
export class RpcChannel {
  readonly client: Client;
  readonly #credentials: Credentials;
  readonly #closed = new AbortController();

  constructor(address: Address, tls: TlsIdentity | undefined) {
    const { target, options } = abortableTarget(address, this.#closed.signal);
    this.#credentials = new Credentials(tls, this.#closed.signal);
    this.client = new Client(target, this.#credentials, { ...CHANNEL_OPTIONS, ...options });
  }

  /** Runs `prepare` on the present socket, and on each later one. */
  prepareSockets(prepare: (socket: Socket) => void): void {
    this.#credentials.prepareSockets(prepare);
  }

  /** Cause and remedy, if a call has just failed because the two ends did not accept each other. */
  refusalBehind({ code }: StatusObject): string | undefined {
    // A connection that has worked leaves the channel idle when it breaks.
    const hasNeverWorked =
      this.client.getChannel().getConnectivityState(false) === connectivityState.TRANSIENT_FAILURE;
    return code === Status.UNAVAILABLE && hasNeverWorked ? this.#credentials.refusal : undefined;
  }

  /** Frees the connection whatever the peer does. Calls that are running fail. */
  close(): void {
    this.client.close();
    // Not from within a callback of the connection itself.
    setImmediate(() => this.#closed.abort());
  }
}
