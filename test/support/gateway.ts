import { once } from "node:events";
import { createReadStream, writeFileSync } from "node:fs";
import { type ClientRequest, type IncomingHttpHeaders, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import type { Server, ServerOptions } from "./server.ts";

export const KEYS: Record<string, string> = {
  "alpha:ann": "key-of-ann-0123456789",
  "alpha:art": "key-of-art-0123456789",
  "beta:bob": "key-of-bob-0123456789",
};
export const DEFAULT_USER = "alpha:ann";
export const SWIFT_READY = /^Swift clients log in at (\S+)\/auth\/v1\.0\n/m;

type Headers = Record<string, string>;

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly text: string;
}

/** Throws if the answer is cut short. */
export async function answerTo(request: ClientRequest): Promise<Answer> {
  const [response] = await once(request, "response");
  const body = await buffer(response);
  return {
    status: response.statusCode,
    headers: response.headers,
    body,
    get text() {
      return body.toString();
    },
  };
}

/** Speaks raw HTTP for one account. Paths are sent as they are written, which `fetch` would not do. */
export class SwiftClient {
  /** Such as http://127.0.0.1:10880. */
  readonly origin: string;
  readonly account: string;
  readonly token: string;
  readonly #ca?: Buffer;

  constructor(origin: string, account = "", token = "", ca?: Buffer) {
    this.origin = origin;
    this.account = account;
    this.token = token;
    this.#ca = ca;
  }

  async logIn(user = DEFAULT_USER, key = KEYS[user]): Promise<SwiftClient> {
    const { headers } = await this.succeed("GET", "/auth/v1.0", { "x-auth-user": user, "x-auth-key": key });
    return new SwiftClient(this.origin, user.split(":")[0], String(headers["x-auth-token"]), this.#ca);
  }

  /** A request whose body is still to be written. A path with no slash first starts at the account. */
  open(method: string, path: string, headers: Headers = {}): ClientRequest {
    return (this.origin.startsWith("https") ? httpsRequest : httpRequest)(this.origin, {
      method,
      path: path.startsWith("/") ? path : `/v1/AUTH_${this.account}/${path}`,
      headers: { "x-auth-token": this.token, ...headers },
      ca: this.#ca,
      agent: false,
    }).on("error", () => undefined);
  }

  send(
    method: string,
    path: string,
    headers: Headers = {},
    body: string | Buffer | Readable = "",
  ): Promise<Answer> {
    if (body instanceof Readable) return answerTo(body.pipe(this.open(method, path, headers)));
    const bytes = Buffer.from(body);
    return answerTo(
      this.open(method, path, { "content-length": String(bytes.length), ...headers }).end(bytes),
    );
  }

  async succeed(...request: Parameters<SwiftClient["send"]>): Promise<Answer> {
    const answer = await this.send(...request);
    if (answer.status >= 300) throw new Error(`${request[0]} ${request[1]}: ${answer.status} ${answer.text}`);
    return answer;
  }

  /** Stores data as CONTAINER/OBJECT, making the container if need be. Gives the name that `vlmc` takes. */
  async upload(path: string, data: string | Buffer | Readable, headers: Headers = {}): Promise<string> {
    await this.succeed("PUT", encodeURIComponent(path.split("/")[0]));
    await this.succeed("PUT", encodeURIComponent(path), headers, data);
    return `${this.account}/${path}`;
  }

  uploadFile(path: string, localPath: string): Promise<string> {
    return this.upload(path, createReadStream(localPath));
  }

  async download(path: string): Promise<Buffer> {
    return (await this.succeed("GET", encodeURIComponent(path))).body;
  }
}

export function writeCredentials(path: string, keys = KEYS): string {
  writeFileSync(
    path,
    Object.entries(keys)
      .map((entry) => `${entry.join(" ")}\n`)
      .join(""),
  );
  return path;
}

/** Starts a server that is down with a gateway for `KEYS`, and logs in. Each start takes another port. */
export async function startWithGateway(
  server: Server,
  options: ServerOptions = {},
  ca?: Buffer,
): Promise<SwiftClient> {
  const credentials = writeCredentials(server.scratch.path("swift-users"));
  const flags = ["--swift", "127.0.0.1:0", "--swift-credentials", credentials, ...(options.flags ?? [])];
  await server.start({ ...options, flags });
  const [, origin] = await server.child.printed(SWIFT_READY);
  return new SwiftClient(origin, "", "", ca).logIn();
}
