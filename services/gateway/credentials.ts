import { ArchipelagoError } from "../common/contracts/errors.ts";
import type { Credentials } from "./tokens.ts";

/** Nothing slows down guessing, and whoever has seen a token can guess offline. */
const KEY_LENGTH_MIN = 16;
const USER = /^[\w@-][\w.@-]{0,63}:[\w.@+-]{1,64}$/;
/** What a header can carry unchanged. Quotes and commas are more likely a slip than part of a key. */
const KEY = /^(?!.*["',])[!-~]+$/;

/** Reads entries of the form `ACCOUNT:USER KEY`. No message repeats one, since any word of it may be a key. */
export function parseCredentials(
  entries: readonly string[],
  placeOf: (number: number) => string,
): Credentials {
  const credentials = new Map<string, string>();
  for (const [index, entry] of entries.entries()) {
    const refusal = (message: string): Error =>
      new ArchipelagoError("invalid", `${placeOf(index + 1)}: ${message}`);
    const [user = "", key = "", ...rest] = entry.trim().split(/\s+/);
    if (user === "" || user.startsWith("#")) continue;
    if (!USER.test(user) || key === "" || rest[0]?.startsWith("#") === false)
      throw refusal("write ACCOUNT:USER KEY, with up to 64 letters, digits and . _ - @ in each name");
    if (!KEY.test(key) || key.length < KEY_LENGTH_MIN) {
      throw refusal(
        `a key has ${KEY_LENGTH_MIN} or more ASCII characters, and no quote or comma; make one with "openssl rand -hex 16"`,
      );
    }
    if (credentials.has(user)) throw refusal("this user is listed twice; remove one of the two");
    credentials.set(user, key);
  }
  return credentials;
}
