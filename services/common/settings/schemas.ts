import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { type ZodType, z } from "zod";
import { type Address, parseAddress } from "../contracts/address.ts";
import { ArchipelagoError } from "../contracts/errors.ts";
import { parseServerName } from "../contracts/tls-files.ts";
import { parseSize } from "./size.ts";

/** Node's timers overflow a little past this. */
const SECONDS_MAX = 2_000_000;

export function parsedBy<Value>(parse: (text: string) => Value): ZodType<Value, string> {
  return z.string().transform((text, context) => {
    try {
      return parse(text);
    } catch (error) {
      if (!(error instanceof ArchipelagoError)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  });
}

/** The message for a value that `advice` would have avoided. */
function refusal(advice: string): { error: (issue: { input?: unknown }) => string } {
  return { error: ({ input }) => `${JSON.stringify(input)} is not allowed; ${advice}` };
}

/** No shell expands `~` in a file, or in `--data=~/disks`. */
export function absolute(directory: string, text: string): string {
  return text.startsWith("~/") ? join(homedir(), text.slice(2)) : resolve(directory, text);
}

export function path(directory: string): ZodType<string, string> {
  return z
    .string()
    .min(1, refusal("give a path"))
    .transform((text) => absolute(directory, text));
}

/** One on each line. */
export function paths(directory: string): ZodType<string[], string> {
  return z
    .string()
    .transform((text) => text.split(/\r?\n/))
    .pipe(z.array(path(directory)));
}

export function address(directory: string): ZodType<Address, string> {
  return parsedBy((text) => addressIn(directory, text));
}

function addressIn(directory: string, text: string): Address {
  return parseAddress(text.replace(/(?<=^unix:).+/s, (socket) => absolute(directory, socket)));
}

const PEER_NAME = /^[A-Za-z0-9][\w.-]{0,252}$/;

export function peerName(): ZodType<string, string> {
  return z.string().regex(PEER_NAME, refusal("use letters, digits and . _ -"));
}

export function serviceName(): ZodType<string, string> {
  return z.string().regex(/^[a-z][a-z0-9-]{0,54}$/, refusal("use up to 55 small letters, digits and -"));
}

export interface NamedAddress {
  readonly name: string;
  readonly address: Address;
}

/** `NAME=ADDR,NAME=ADDR`. */
export function peers(directory: string): ZodType<NamedAddress[], string> {
  return parsedBy((text) => {
    const found: NamedAddress[] = [];
    for (const item of text
      .split(",")
      .map((part) => part.trim())
      .filter(Boolean)) {
      const [, name = "", where = ""] = /^([^=]*?)\s*=\s*(.*)$/s.exec(item) ?? [];
      if (!PEER_NAME.test(name))
        throw new ArchipelagoError(
          "invalid",
          `${JSON.stringify(item)} is not a peer; write NAME=ADDR, and commas between them`,
        );
      if (found.some((peer) => peer.name === name))
        throw new ArchipelagoError("invalid", `${name} is listed twice; give each its own name`);
      found.push({ name, address: addressIn(directory, where) });
    }
    return found;
  });
}

export function serverName(): ZodType<string, string> {
  return parsedBy(parseServerName);
}

export function size(): ZodType<number, string> {
  return parsedBy(parseSize);
}

export function seconds(): ZodType<number, string> {
  const rule = refusal(`give a number of seconds from 0 to ${SECONDS_MAX}`);
  return z
    .string()
    .refine((text) => /^\d+(\.\d+)?s?$/.test(text) && parseFloat(text) <= SECONDS_MAX, rule)
    .transform(parseFloat);
}

export function integer(min: number, max: number): ZodType<number, string> {
  const rule = refusal(`give a whole number from ${min} to ${max}`);
  return z
    .string()
    .refine((text) => /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max, rule)
    .transform(Number);
}

export function choice<const Value extends string>(values: readonly Value[]): ZodType<Value, string> {
  return z
    .string()
    .toLowerCase()
    .pipe(z.enum(values, refusal(`choose from ${values.join(", ")}`)));
}

export function toggle(): ZodType<boolean, string> {
  return z.stringbool(refusal("write true or false"));
}
