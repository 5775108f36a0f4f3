import { createHash, createHmac, randomBytes, timingSafeEqual } from "node:crypto";

/** Each user's key, by `ACCOUNT:USER`. */
export type Credentials = ReadonlyMap<string, string>;

export interface Grant {
  readonly account: string;
  readonly token: string;
}

export const TOKEN_LIFE_SECONDS = 24 * 3600;

const TOKEN = /^AUTH_tk([\w-]+)\.(\d{1,12})\.[\w-]+$/;
/** Stands in for the key of an unknown user, who then takes as long to refuse as a known one. */
const NOBODYS_KEY = randomBytes(32).toString("hex");

function isSame(first: string, second: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(first), digest(second));
}

/** Signed with the user's own key: so any gateway that has the key knows the token, and a new key ends it. */
function tokenOf(user: string, key: string, expirySeconds: number): string {
  const claim = `AUTH_tk${Buffer.from(user).toString("base64url")}.${expirySeconds}`;
  return `${claim}.${createHmac("sha256", key).update(claim).digest("base64url")}`;
}

function accountOf(user: string): string {
  return user.slice(0, user.indexOf(":"));
}

export function logIn(credentials: Credentials, user: string, key: string): Grant | undefined {
  if (!isSame(key, credentials.get(user) ?? NOBODYS_KEY)) return undefined;
  const expirySeconds = Math.floor(Date.now() / 1000) + TOKEN_LIFE_SECONDS;
  return { account: accountOf(user), token: tokenOf(user, key, expirySeconds) };
}

/** The account that a token opens now, if any. */
export function accountOpenedBy(credentials: Credentials, token: string): string | undefined {
  const [, encodedUser = "", expiry = "0"] = TOKEN.exec(token) ?? [];
  const user = Buffer.from(encodedUser, "base64url").toString();
  const isGenuine = isSame(token, tokenOf(user, credentials.get(user) ?? NOBODYS_KEY, Number(expiry)));
  return isGenuine && Date.now() < Number(expiry) * 1000 ? accountOf(user) : undefined;
}
