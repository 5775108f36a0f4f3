/**
 * Every failure that crosses a layer, and what it becomes at each edge: an NBD error number, a gRPC
 * status and the exit code of `vlmc`.
 */
export const ERROR_CODES = {
  /** The request can never succeed as written. */
  invalid: { nbd: 22, grpc: 3, exit: 2 },
  /** A size that cannot be had. */
  "out-of-range": { nbd: 22, grpc: 11, exit: 2 },
  "not-found": { nbd: 5, grpc: 5, exit: 3 },
  exists: { nbd: 5, grpc: 6, exit: 4 },
  /** In use by a client or by another server. */
  busy: { nbd: 5, grpc: 9, exit: 5 },
  "no-space": { nbd: 28, grpc: 8, exit: 6 },
  "read-only": { nbd: 1, grpc: 7, exit: 2 },
  unsupported: { nbd: 95, grpc: 12, exit: 1 },
  /** The caller's epoch is no longer the newest. */
  fenced: { nbd: 5, grpc: 10, exit: 5 },
  /** Another call got in the way; start again. */
  aborted: { nbd: 5, grpc: 10, exit: 5 },
  /** Answered writes may be gone; see `vlmc accept-loss`. */
  lost: { nbd: 5, grpc: 15, exit: 7 },
  /** Stored bytes are damaged, or absent although something refers to them. */
  corrupt: { nbd: 5, grpc: 15, exit: 7 },
  unavailable: { nbd: 5, grpc: 14, exit: 8 },
  io: { nbd: 5, grpc: 13, exit: 1 },
} as const;

export type ErrorCode = keyof typeof ERROR_CODES;

export class ArchipelagoError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = "ArchipelagoError";
    this.code = code;
  }
}

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof ArchipelagoError && error.code === code;
}

/** The name of a failed system call's error, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error ? (error as NodeJS.ErrnoException).code : undefined;
}

export function toArchipelagoError(error: unknown): ArchipelagoError {
  if (error instanceof ArchipelagoError) return error;
  const message = error instanceof Error ? error.message : String(error);
  const errno = errnoOf(error);
  return new ArchipelagoError(errno === "ENOSPC" || errno === "EDQUOT" ? "no-space" : "io", message, {
    cause: error,
  });
}
