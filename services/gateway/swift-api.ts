import { TLSSocket } from "node:tls";
import type { Files } from "../common/contracts/files.ts";
import type { Direction } from "./call.ts";
import { CAPABILITIES } from "./capabilities.ts";
import type { Exchange } from "./exchange.ts";
import { ACCOUNT_PREFIX, parseQuery, percentDecode, splitAt } from "./names.ts";
import { Refusal, tryAgain } from "./refusal.ts";
import { route } from "./routes.ts";
import { Shares } from "./shares.ts";
import { type Credentials, TOKEN_LIFE_SECONDS, accountOpenedBy, logIn } from "./tokens.ts";

export const AUTH_PATH = "/auth/v1.0";
const STORAGE_PATH = "/v1/";

export interface ApiOptions {
  readonly files: Files;
  /** As they are now. */
  readonly credentials: () => Credentials;
  /** Where clients find the gateway, if that is not what they put in the Host header. */
  readonly publicUrl?: string | undefined;
  /** In each direction. */
  readonly transfersMax: number;
}

function unauthorized(message: string): Refusal {
  return new Refusal(401, message, { "www-authenticate": 'Swift realm="Archipelago"' });
}

/** Decides who is asking, and lets them at their own account. */
export class SwiftApi {
  /** Apart, since a client that pipes its downloads into uploads would otherwise wait for itself. */
  readonly transfers: Readonly<Record<Direction, Shares>>;
  readonly #requests: Shares;
  readonly #options: ApiOptions;

  constructor(options: ApiOptions, requestsMax: number) {
    this.#options = options;
    this.#requests = new Shares(requestsMax);
    this.transfers = { upload: new Shares(options.transfersMax), download: new Shares(options.transfersMax) };
  }

  /** Calls `onAdmitted` if the request turns out to be an account's. */
  async answer(exchange: Exchange, onAdmitted: () => void): Promise<void> {
    const [encodedPath, query] = splitAt("?", exchange.url.replace(/^https?:\/\/[^/?]*/i, ""));
    if (!encodedPath.startsWith(STORAGE_PATH)) return this.#answerAnyone(exchange, encodedPath);
    const account = this.#accountOf(exchange);
    const [named, rest] = splitAt("/", percentDecode(encodedPath.slice(STORAGE_PATH.length), "the path"));
    if (named !== ACCOUNT_PREFIX + account)
      throw new Refusal(403, "the token is for another account; use the X-Storage-Url that came with it");
    const [container, name] = splitAt("/", rest);

    if (!this.#requests.tryTake(account)) throw tryAgain("the account has too many requests under way");
    try {
      onAdmitted();
      await route({
        exchange,
        files: this.#options.files,
        path: { account, container, name },
        query: parseQuery(query),
        transfer: (direction, work) => this.transfers[direction].within(account, exchange.signal, work),
      });
    } finally {
      this.#requests.release(account);
    }
  }

  #accountOf(exchange: Exchange): string {
    const token = exchange.header("x-auth-token") ?? exchange.header("x-storage-token") ?? "";
    const account = accountOpenedBy(this.#options.credentials(), token);
    if (account !== undefined) return account;
    throw unauthorized(`X-Auth-Token is missing, wrong or has expired; get one from ${AUTH_PATH}`);
  }

  #answerAnyone(exchange: Exchange, path: string): Promise<void> {
    if (exchange.method !== "GET" && exchange.method !== "HEAD")
      throw new Refusal(405, `outside ${STORAGE_PATH} there is only GET`, { allow: "GET, HEAD" });
    switch (path.replace(/\/$/, "")) {
      case AUTH_PATH:
        return this.#logIn(exchange);
      case "/info":
        return exchange.reply(200, { "content-type": "application/json" }, JSON.stringify(CAPABILITIES));
      case "/healthcheck":
        return exchange.reply(200, {}, "OK");
      default:
        throw new Refusal(404, `this is the Swift API with v1 auth; log in at ${AUTH_PATH}`);
    }
  }

  #logIn(exchange: Exchange): Promise<void> {
    const user = exchange.header("x-auth-user") ?? exchange.header("x-storage-user") ?? "";
    const key = exchange.header("x-auth-key") ?? exchange.header("x-storage-pass") ?? "";
    const grant = logIn(this.#options.credentials(), user, key);
    if (!grant) throw unauthorized("the user or key is wrong; send X-Auth-User: ACCOUNT:USER and X-Auth-Key");
    return exchange.reply(200, {
      "x-storage-url": this.#baseUrl(exchange) + STORAGE_PATH + ACCOUNT_PREFIX + grant.account,
      "x-auth-token": grant.token,
      "x-storage-token": grant.token,
      "x-auth-token-expires": String(TOKEN_LIFE_SECONDS),
      "cache-control": "no-store",
    });
  }

  /** A proxy may say that the client came by HTTPS, but nobody can talk one that did into HTTP. */
  #baseUrl(exchange: Exchange): string {
    if (this.#options.publicUrl !== undefined) return this.#options.publicUrl;
    const host = exchange.header("host") ?? "";
    if (!/^[\w.:[\]-]+$/.test(host)) throw new Refusal(400, "the Host header names no host; send HOST:PORT");
    const isSecure = exchange.socket instanceof TLSSocket || exchange.header("x-forwarded-proto") === "https";
    return `${isSecure ? "https" : "http"}://${host}`;
  }
}
