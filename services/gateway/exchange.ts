import { randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Headers } from "../common/contracts/files.ts";
import { noteTraffic } from "../common/transport/grpc/buffer-collector.ts";
import { toWire } from "./names.ts";
import { CLIENT_GONE, Refusal } from "./refusal.ts";

export interface Traffic {
  receivedBytes: number;
  sentBytes: number;
}

export const PLAIN_TEXT = "text/plain; charset=utf-8";

function titleCase(name: string): string {
  return name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase());
}

/** One request and its answer. Only the time spent waiting for the client counts as idle. */
export class Exchange {
  readonly id = `tx${randomBytes(12).toString("hex")}`;
  readonly method: string;
  readonly url: string;
  readonly socket: Socket;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #idleMs: number;
  readonly #traffic: Traffic;
  readonly #gone = new AbortController();
  readonly #noteGone = (): void => this.#gone.abort(new Refusal(CLIENT_GONE, "the client went away"));

  constructor(request: IncomingMessage, response: ServerResponse, idleMs: number, traffic: Traffic) {
    this.method = request.method!;
    this.url = request.url!;
    this.socket = request.socket;
    this.#request = request;
    this.#response = response;
    this.#idleMs = idleMs;
    this.#traffic = traffic;
    if (this.socket.destroyed) this.#noteGone();
    else this.socket.once("close", this.#noteGone);
  }

  /** Aborted when the connection closes. */
  get signal(): AbortSignal {
    return this.#gone.signal;
  }

  /** Of the answer, once it has begun. */
  get status(): number | undefined {
    return this.#response.headersSent ? this.#response.statusCode : undefined;
  }

  get headerNames(): string[] {
    return Object.keys(this.#request.headers);
  }

  get expectsContinue(): boolean {
    return this.header("expect") !== undefined && this.#request.httpVersion === "1.1";
  }

  /** With a character for each byte. */
  header(name: string): string | undefined {
    return this.#request.headers[name]?.toString();
  }

  /** Throws unless the body arrives in full. A client that waits for leave to send gets it only now. */
  async *body(): AsyncGenerator<Buffer, void> {
    if (this.expectsContinue) this.#response.writeContinue();
    // The connection must outlast a reader that gives up, so that the client hears why.
    const pieces = this.#request.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer, void>;
    try {
      for (;;) {
        const { done, value } = await this.#awaitClient(pieces.next());
        if (done) return;
        this.#traffic.receivedBytes += value.length;
        noteTraffic(value.length);
        yield value;
      }
    } finally {
      await pieces.return();
    }
  }

  /** `what` completes "... is longer than". */
  async wholeBody(bytesMax: number, what: string): Promise<Buffer> {
    const tooLong = (): Refusal => new Refusal(413, `${what} is longer than ${bytesMax} bytes; split it`);
    if (Number(this.header("content-length")) > bytesMax) throw tooLong();
    const pieces: Buffer[] = [];
    let sizeBytes = 0;
    for await (const piece of this.body()) {
      if ((sizeBytes += piece.length) > bytesMax) throw tooLong();
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }

  /** Sets the head of the answer, which leaves with the first data. */
  begin(status: number, headers: Headers, sizeBytes: number): void {
    const hasBody = status !== 204 && status !== 304;
    const all = {
      ...headers,
      "x-trans-id": this.id,
      "x-openstack-request-id": this.id,
      // Last, since Node garbles a Content-Disposition that follows it.
      ...(hasBody && { "content-length": String(sizeBytes) }),
    };
    this.#response.writeHead(
      status,
      Object.entries(all).flatMap(([name, value]) => [titleCase(name), toWire(value)]),
    );
  }

  /** Once it has settled, `data` may be reused. */
  async send(data: Buffer): Promise<void> {
    await this.#awaitClient(
      new Promise<void>((resolve, reject) => {
        this.#response.write(data, (error) => (error ? reject(error) : resolve()));
      }),
    );
    this.#traffic.sentBytes += data.length;
  }

  end(): Promise<void> {
    return this.#awaitClient(new Promise((resolve) => this.#response.end(resolve)));
  }

  async reply(status: number, headers: Headers = {}, text = ""): Promise<void> {
    const body = Buffer.from(text);
    this.begin(status, { ...(text !== "" && { "content-type": PLAIN_TEXT }), ...headers }, body.length);
    if (body.length > 0 && this.method !== "HEAD") await this.send(body);
    await this.end();
  }

  /** Discards what is left of the request, since many clients read no answer until they have sent it all. */
  finish(): void {
    this.socket.off("close", this.#noteGone);
    this.#request.on("data", () => undefined).resume();
  }

  /** The socket's own timer sees a large write make progress. When it runs out, Node closes the socket. */
  #awaitClient<T>(step: Promise<T>): Promise<T> {
    const { signal } = this;
    let giveUp = (): void => undefined;
    this.socket.setTimeout(this.#idleMs);
    return new Promise<T>((resolve, reject) => {
      giveUp = () => reject(signal.reason as unknown);
      signal.addEventListener("abort", giveUp);
      step.then(resolve, this.#noteGone);
      if (signal.aborted) giveUp();
    }).finally(() => {
      signal.removeEventListener("abort", giveUp);
      this.socket.setTimeout(0);
    });
  }
}
