import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Address } from "../contracts/address.ts";
import { listenOn } from "../platform/listener.ts";
import type { Logger } from "../platform/log.ts";
import { CONTENT_TYPE, Exposition } from "./exposition.ts";
import type { Monitor } from "./monitor.ts";

const CONNECTIONS_MAX = 64;
/** A connection carries one request, and has this long to send it and take the answer. */
const CONNECTION_MS_MAX = 10_000;
const HEADER_BYTES_MAX = 8192;

interface Answer {
  readonly status: number;
  readonly body: string | Buffer;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Serves /healthz, /readyz and /metrics. */
export class HttpServer {
  readonly #monitor: Monitor;
  readonly #log: Logger;
  readonly #exposition = new Exposition();
  readonly #server = createServer(
    { maxHeaderSize: HEADER_BYTES_MAX },
    (request, response) => void this.#serve(request, response),
  );
  /** Oldest first. */
  readonly #sockets = new Set<Socket>();
  /** Scrapes that overlap share one. */
  #scrape: Promise<Buffer> | undefined;

  constructor(monitor: Monitor, log: Logger) {
    this.#monitor = monitor;
    this.#log = log;
    this.#server.maxRequestsPerSocket = 1;
    this.#server.on("connection", (socket) => this.#admit(socket));
  }

  /** Returns the address as bound. */
  async listen(address: Address): Promise<Address> {
    const bound = await listenOn(this.#server, address, "HTTP");
    this.#server.on("error", (error) => this.#log.warn({ err: error }, "could not accept an HTTP client"));
    return bound;
  }

  async close(): Promise<void> {
    const closed = once(this.#server, "close");
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #admit(socket: Socket): void {
    const [oldest] = this.#sockets;
    // The oldest goes, not the newest: idle connections must not make a liveness probe fail.
    if (oldest && this.#sockets.size >= CONNECTIONS_MAX) this.#sockets.delete(oldest.destroy());
    this.#sockets.add(socket);
    const deadline = setTimeout(() => socket.destroy(), CONNECTION_MS_MAX);
    socket.once("close", () => {
      clearTimeout(deadline);
      this.#sockets.delete(socket);
    });
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { status, body, headers } = await this.#answer(request).catch((error: unknown): Answer => {
      this.#log.error({ err: error }, "an HTTP request failed");
      return { status: 500, body: "internal error; see the log\n" };
    });
    response.writeHead(status, {
      "content-type": "text/plain; charset=utf-8",
      "content-length": Buffer.byteLength(body),
      connection: "close",
      ...headers,
    });
    response.end(body);
  }

  async #answer({ method, url = "" }: IncomingMessage): Promise<Answer> {
    if (method !== "GET" && method !== "HEAD")
      return { status: 405, body: "use GET\n", headers: { allow: "GET, HEAD" } };
    switch (url.split("?", 1)[0]) {
      case "/healthz":
        return { status: 200, body: "alive\n" };
      case "/readyz": {
        const problem = await this.#monitor.problem();
        return problem === undefined
          ? { status: 200, body: "ready\n" }
          : { status: 503, body: `${problem}\n` };
      }
      case "/metrics":
        this.#scrape ??= this.#renderMetrics().finally(() => (this.#scrape = undefined));
        return { status: 200, body: await this.#scrape, headers: { "content-type": CONTENT_TYPE } };
      default:
        return { status: 404, body: "there is only /healthz, /readyz and /metrics\n" };
    }
  }

  async #renderMetrics(): Promise<Buffer> {
    const [readings, problem] = await Promise.all([this.#monitor.collect(), this.#monitor.problem()]);
    readings.add("ready", problem === undefined);
    return this.#exposition.render(readings.all());
  }
}
