import { type ErrorCode, toArchipelagoError } from "../common/contracts/errors.ts";
import type { Headers } from "../common/contracts/files.ts";

/** An answer other than the one that was asked for. Its message is the body. */
export class Refusal extends Error {
  readonly status: number;
  readonly headers: Headers;

  constructor(status: number, message: string, headers: Headers = {}, options?: ErrorOptions) {
    super(message, options);
    this.status = status;
    this.headers = headers;
  }
}

/** What proxies log for a client that left. Nobody receives it. */
export const CLIENT_GONE = 499;

const CLIENT_FAULTS: Partial<Record<ErrorCode, number>> = {
  invalid: 400,
  unsupported: 400,
  "not-found": 404,
  busy: 409,
  aborted: 409,
  exists: 412,
  "out-of-range": 413,
};

export function tryAgain(reason: string, options?: ErrorOptions): Refusal {
  return new Refusal(503, `${reason}; try again`, { "retry-after": "1" }, options);
}

/** The store's own troubles name paths and peers, so those are for the log and not for an account. */
export function toRefusal(cause: unknown): Refusal {
  if (cause instanceof Refusal) return cause;
  const { code, message } = toArchipelagoError(cause);
  const status = CLIENT_FAULTS[code];
  if (status !== undefined) return new Refusal(status, message);
  if (code === "unavailable" || code === "fenced") return tryAgain("the store cannot be reached", { cause });
  if (code === "no-space")
    return new Refusal(507, "the store is full; delete something, or tell its operator", {}, { cause });
  return new Refusal(500, "the store failed; its operator finds the cause in the log", {}, { cause });
}
