import { once } from "node:events";
import { type IncomingMessage, type ServerResponse, createServer as createHttpServer } from "node:http";
import { type Socket, createServer } from "node:net";
import { TLSSocket } from "node:tls";
import type { Address } from "../common/contracts/address.ts";
import { toArchipelagoError } from "../common/contracts/errors.ts";
import type { Watched } from "../common/monitoring/monitor.ts";
import type { Readings } from "../common/monitoring/readings.ts";
import { listenOn } from "../common/platform/listener.ts";
import type { Logger } from "../common/platform/log.ts";
import { type Warn, throttledWarnings } from "../common/platform/throttled-log.ts";
import type { TlsIdentity } from "../common/transport/tls/identity.ts";
import { Connections } from "./connections.ts";
import { Exchange } from "./exchange.ts";
import { GatewayCounters } from "./metrics.ts";
import { CLIENT_GONE, toRefusal } from "./refusal.ts";
import { type ApiOptions, SwiftApi } from "./swift-api.ts";

const CONNECTIONS_MAX = 1024;
/** Longer than the minute for which proxies keep a connection, so that it is they who close it. */
const IDLE_MS = 75_000;
/** A listing's query may have three names in it, with every byte escaped. */
const HEAD_BYTES_MAX = 32 * 1024;
/** Node would take in any number of requests that a client sends ahead of their answers. */
const PIPELINED_MAX = 32;
/** How long a closing gateway lets requests finish. */
const GOODBYE_MS = 5000;

export interface GatewayOptions extends ApiOptions {
  /** For HTTPS. Clients need no certificate. */
  readonly tls?: TlsIdentity | undefined;
  readonly idleMs?: number;
  readonly connectionsMax?: number;
  readonly log: Logger;
}

/** The requests of one connection, which run in the order they came in. */
interface Pipeline {
  depth: number;
  last: Promise<void>;
}

/** Serves `Files` over the OpenStack Swift API. */
export class Gateway implements Watched {
  readonly #api: SwiftApi;
  readonly #connections: Connections;
  readonly #tls: TlsIdentity | undefined;
  readonly #idleMs: number;
  readonly #log: Logger;
  readonly #warn: Warn;
  readonly #counters = new GatewayCounters();
  readonly #pipelines = new Map<Socket, Pipeline>();
  // Node's own deadlines would cut a long upload. `Connections` and `Exchange` keep the time instead.
  readonly #http = createHttpServer({
    maxHeaderSize: HEAD_BYTES_MAX,
    requestTimeout: 0,
    headersTimeout: 0,
    keepAliveTimeout: 0,
  });
  // A listener of its own, so that a connection counts from before its TLS handshake.
  readonly #listener = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#accept(socket));
  #isClosing = false;

  constructor({ tls, idleMs = IDLE_MS, connectionsMax = CONNECTIONS_MAX, log, ...api }: GatewayOptions) {
    this.#api = new SwiftApi(api, connectionsMax);
    this.#connections = new Connections(connectionsMax, idleMs);
    this.#tls = tls;
    this.#idleMs = idleMs;
    this.#log = log;
    this.#warn = throttledWarnings(log);
    const enqueue = this.#enqueue.bind(this);
    this.#http.on("request", enqueue).on("checkContinue", enqueue);
  }

  /** Returns the address as bound. */
  async listen(address: Address): Promise<Address> {
    const bound = await listenOn(this.#listener, address, "the Swift API");
    this.#listener.on("error", (error) => this.#warn("could not accept a Swift client", { err: error }));
    return bound;
  }

  /** Once it returns, no request is running. */
  async close(): Promise<void> {
    this.#isClosing = true;
    const closed = once(this.#listener, "close");
    this.#listener.close();
    this.#connections.closeIdle();
    const cutOff = setTimeout(() => this.#connections.closeAll(), GOODBYE_MS);
    await closed;
    clearTimeout(cutOff);
    await Promise.all([...this.#pipelines.values()].map(({ last }) => last));
  }

  collect(readings: Readings): void {
    this.#counters.collect(readings);
    readings.add("gateway_connections", this.#connections.count);
    for (const [direction, shares] of Object.entries(this.#api.transfers)) {
      readings.add("gateway_running_transfers", shares.usedCount, { direction });
      readings.add("gateway_waiting_transfers", shares.waitingCount, { direction });
    }
    if (this.#tls)
      readings.add("certificate_expiry_timestamp_seconds", this.#tls.material.expiry.getTime() / 1000);
  }

  #accept(plain: Socket): void {
    // A reset is a client's ordinary way to go, and "close" follows.
    plain.on("error", () => undefined);
    const secureContext = this.#tls?.material.context;
    const socket = secureContext ? new TLSSocket(plain, { isServer: true, secureContext }) : plain;
    this.#http.emit("connection", socket);
    this.#connections.add(socket);
  }

  #enqueue(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    const pipeline = this.#pipelines.get(socket) ?? { depth: 0, last: Promise.resolve() };
    if (pipeline.depth >= PIPELINED_MAX) return void socket.destroy();
    this.#pipelines.set(socket, pipeline);
    pipeline.depth++;
    pipeline.last = pipeline.last.then(async () => {
      if (!socket.destroyed) await this.#serve(new Exchange(request, response, this.#idleMs, this.#counters));
      if (--pipeline.depth === 0) this.#pipelines.delete(socket);
    });
  }

  async #serve(exchange: Exchange): Promise<void> {
    const { id, method, url, socket } = exchange;
    const startMs = performance.now();
    const status = await this.#api
      .answer(exchange, () => this.#connections.noteBusy(socket))
      .then(
        () => exchange.status!,
        (error: unknown) => this.#refuse(exchange, error),
      );
    exchange.finish();
    this.#connections.noteIdle(socket);
    if (this.#isClosing) socket.destroySoon();
    this.#counters.noteAnswer(method, status, (performance.now() - startMs) / 1000);
    this.#log.debug({ id, method, url, status }, "answered a Swift request");
  }

  /** Returns the status to count. */
  async #refuse(exchange: Exchange, error: unknown): Promise<number> {
    const { id, method, url, socket } = exchange;
    if (exchange.signal.aborted) {
      socket.destroy();
      return CLIENT_GONE;
    }
    const { status, headers, message, cause } = toRefusal(error);
    const hasBegun = exchange.status !== undefined;
    if (cause !== undefined || hasBegun)
      this.#warn("a Swift request failed", { id, method, url, error: toArchipelagoError(error).message });
    this.#connections.noteIdle(socket);
    // Falling short of its Content-Length is the only way left to tell the client.
    if (hasBegun) socket.destroy();
    else await exchange.reply(status, headers, `${message}\n`).catch(() => socket.destroy());
    return status;
  }
}
