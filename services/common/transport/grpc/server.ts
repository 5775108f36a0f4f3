import { type EventEmitter, once } from "node:events";
import type { Http2Server } from "node:http2";
import { type Socket, createServer } from "node:net";
import {
  Server,
  ServerCredentials,
  type ServerDuplexStream,
  type ServiceDefinition,
  type StatusObject,
  type UntypedServiceImplementation,
  type handleBidiStreamingCall,
  type handleClientStreamingCall,
  type handleServerStreamingCall,
  type handleUnaryCall,
} from "@grpc/grpc-js";
import type { Address } from "../../contracts/address.ts";
import { ArchipelagoError, toArchipelagoError } from "../../contracts/errors.ts";
import { listenOn } from "../../platform/listener.ts";
import type { Logger } from "../../platform/log.ts";
import { widenSendBuffer } from "../../platform/send-buffer.ts";
import { type Warn, throttledWarnings } from "../../platform/throttled-log.ts";
import { HandshakeFailure } from "../tls/handshake.ts";
import type { TlsIdentity } from "../tls/identity.ts";
import { admit } from "./admission.ts";
import {
  CONNECTIONS_MAX,
  FLOW_WINDOW_BYTES,
  GOODBYE_MS_MAX,
  HANDSHAKE_MS_MAX,
  SERVER_OPTIONS,
} from "./options.ts";
import { ServerAway, toStatus } from "./status.ts";
import { send } from "./streams.ts";

export interface Replies<Response> {
  /** Aborted when the client goes away or the server closes. */
  readonly signal: AbortSignal;
  /** Waits while the client is behind. */
  send(response: Response): Promise<void>;
  /** Drops the response if the client is behind. */
  offer(response: Response): void;
}

type Call = EventEmitter & { getPath(): string };

const SHUTTING_DOWN = "the server is shutting down; try again once it is back";

/** gRPC has an option for this, but only its clients heed it. */
function widenFlowWindows(server: Server): void {
  for (const http2 of (
    server as unknown as { http2Servers: Map<Http2Server, unknown> }
  ).http2Servers.keys()) {
    http2.updateSettings({ initialWindowSize: FLOW_WINDOW_BYTES });
    http2.on("session", (session) => session.setLocalWindowSize(FLOW_WINDOW_BYTES));
  }
}

/** One gRPC server for any number of services, whose handlers are async functions that throw. */
export class RpcServer {
  readonly #log: Logger;
  readonly #warn: Warn;
  readonly #tls: TlsIdentity | undefined;
  readonly #grpc = new Server(SERVER_OPTIONS);
  // gRPC's own listener reports failures as prose, and cannot cut off a client that hangs.
  // What it is given here has been through TLS already.
  readonly #injector = this.#grpc.createConnectionInjector(ServerCredentials.createInsecure());
  readonly #listener = createServer((socket) => void this.#accept(socket));
  readonly #sockets = new Set<Socket>();
  readonly #calls = new Map<AbortController, Promise<void>>();
  #closing = false;

  /** With `tls`, it serves only clients that have a certificate from its CA. */
  constructor(log: Logger, tls?: TlsIdentity) {
    this.#log = log;
    this.#warn = throttledWarnings(log);
    this.#tls = tls;
    widenFlowWindows(this.#grpc);
    this.#listener.maxConnections = CONNECTIONS_MAX;
    this.#listener.on("drop", () =>
      this.#warn("refused a gRPC client: too many connections", { limit: CONNECTIONS_MAX }),
    );
  }

  addService(definition: ServiceDefinition, handlers: UntypedServiceImplementation): void {
    this.#grpc.addService(definition, handlers);
  }

  unary<Request, Response>(
    handle: (request: Request) => Promise<Response>,
  ): handleUnaryCall<Request, Response> {
    return (call, answer) => this.#run(call, answer, async () => answer(null, await handle(call.request)));
  }

  /** `requests` throws when the call is cut short. */
  clientStream<Request, Response>(
    handle: (requests: AsyncIterable<Request>) => Promise<Response>,
  ): handleClientStreamingCall<Request, Response> {
    return (call, answer) =>
      this.#run(call, answer, async (signal) => {
        signal.addEventListener("abort", () => call.destroy());
        answer(null, await handle(call));
      });
  }

  serverStream<Request, Response>(
    handle: (request: Request, replies: Replies<Response>) => Promise<void>,
  ): handleServerStreamingCall<Request, Response> {
    return (call) =>
      this.#run(
        call,
        (status) => call.emit("error", status),
        async (signal) => {
          await handle(call.request, {
            signal,
            send: (response) => send(call, response, signal),
            offer: (response) => void (call.writable && !call.writableNeedDrain && call.write(response)),
          });
          call.end();
        },
      );
  }

  /** The stream ends when `handle` does. */
  duplex<Request, Response>(
    handle: (stream: ServerDuplexStream<Request, Response>, signal: AbortSignal) => Promise<void>,
  ): handleBidiStreamingCall<Request, Response> {
    return (call) =>
      this.#run(
        call,
        (status) => call.emit("error", status),
        async (signal) => {
          await handle(call, signal);
          signal.throwIfAborted();
          call.end();
        },
      );
  }

  /** Returns the address as bound. */
  async listen(address: Address): Promise<Address> {
    const bound = await listenOn(this.#listener, address, "the API");
    this.#listener.on("error", (error) => this.#log.warn({ err: error }, "could not accept an API client"));
    return bound;
  }

  /** Finishes unary calls and cuts streams short. Once it returns, no handler is running. */
  async close(): Promise<void> {
    this.#closing = true;
    const disconnected = once(this.#listener, "close");
    this.#listener.close();
    for (const call of this.#calls.keys()) call.abort(new ServerAway(SHUTTING_DOWN));
    await Promise.all(this.#calls.values());

    this.#injector.drain(GOODBYE_MS_MAX);
    const cutOff = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), GOODBYE_MS_MAX);
    await disconnected;
    clearTimeout(cutOff);
    this.#grpc.forceShutdown();
  }

  async #accept(socket: Socket): Promise<void> {
    const client = socket.remoteAddress ?? "unix";
    widenSendBuffer(socket.setNoDelay(true));
    this.#sockets.add(socket);
    socket.once("close", () => this.#sockets.delete(socket));
    const deadline = setTimeout(() => {
      this.#warn("dropped a gRPC client that did not finish its handshake", {
        client,
        limitMs: HANDSHAKE_MS_MAX,
      });
      socket.destroy();
    }, HANDSHAKE_MS_MAX);
    try {
      const stream = await admit(socket, this.#tls);
      if (this.#closing) socket.destroy();
      else this.#injector.injectConnection(stream);
    } catch (error) {
      socket.destroy();
      if (error instanceof HandshakeFailure && error.isHangUp) return;
      this.#warn("refused a gRPC client", { client, reason: toArchipelagoError(error).message });
    } finally {
      clearTimeout(deadline);
    }
  }

  #run(call: Call, fail: (status: StatusObject) => void, work: (signal: AbortSignal) => Promise<void>): void {
    if (this.#closing) return fail(toStatus(new ServerAway(SHUTTING_DOWN)));
    const controller = new AbortController();
    const { signal } = controller;
    const cancel = (): void => controller.abort(new ArchipelagoError("unavailable", "the client went away"));
    call.once("cancelled", cancel);
    const finished = work(signal)
      .catch((thrown: unknown) => {
        const error: unknown = signal.aborted ? signal.reason : thrown;
        if (!(error instanceof ArchipelagoError)) {
          this.#log.error({ err: error, call: call.getPath() }, "an API call failed");
        }
        fail(toStatus(toArchipelagoError(error)));
      })
      .finally(() => {
        call.off("cancelled", cancel);
        this.#calls.delete(controller);
      });
    this.#calls.set(controller, finished);
  }
}
