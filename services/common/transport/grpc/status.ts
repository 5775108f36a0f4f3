import { Metadata, type StatusObject, status as Status } from "@grpc/grpc-js";
import { ArchipelagoError, ERROR_CODES, type ErrorCode } from "../../contracts/errors.ts";

/** Several error codes share a gRPC status, so the code travels beside it. */
const CODE_TRAILER = "archipelago-error-code";
/** Set when the server turns a call away because it is closing. */
const CLOSING_TRAILER = "archipelago-closing";
/** Peers limit the size of trailers. */
const MESSAGE_BYTES_MAX = 2048;

/** The server itself is away or going, as opposed to its report that something behind it is. Both are `unavailable`. */
export class ServerAway extends ArchipelagoError {
  constructor(message: string) {
    super("unavailable", message);
  }
}

export function toStatus(error: ArchipelagoError): StatusObject {
  const metadata = new Metadata();
  metadata.set(CODE_TRAILER, error.code);
  if (error instanceof ServerAway) metadata.set(CLOSING_TRAILER, "1");
  const details = Buffer.from(error.message).toString("utf8", 0, MESSAGE_BYTES_MAX);
  return { code: ERROR_CODES[error.code].grpc, details, metadata };
}

export function unreachable(peer: string, reason: string): ServerAway {
  return new ServerAway(
    `no answer from ${peer} (${reason}); start the server with "archipelago serve", ` +
      "or give its API address with --api or ARCHIPELAGO_API",
  );
}

/** For messages only: the system's error, such as ECONNREFUSED, if gRPC's prose has one. */
export function errnoIn({ details }: StatusObject): string | undefined {
  return /\bE[A-Z]{4,}\b/.exec(details)?.[0];
}

/** A status without the trailer comes from gRPC itself, or from something that is not Archipelago. */
export function fromStatus(status: StatusObject, peer: string): ArchipelagoError {
  const { code, details, metadata } = status;
  if (metadata.get(CLOSING_TRAILER).length > 0) return new ServerAway(details);
  const [sent] = metadata.get(CODE_TRAILER);
  if (typeof sent === "string") {
    return new ArchipelagoError(Object.hasOwn(ERROR_CODES, sent) ? (sent as ErrorCode) : "io", details);
  }
  // gRPC calls a connection that breaks under a running call an internal error. No peer sent that, so it has no headers.
  const wasCut = code === Status.INTERNAL && Object.keys(metadata.getMap()).length === 0;
  switch (wasCut ? Status.UNAVAILABLE : code) {
    case Status.UNAVAILABLE:
    case Status.CANCELLED:
    case Status.DEADLINE_EXCEEDED:
      return unreachable(peer, errnoIn(status) ?? "the connection was closed");
    case Status.UNIMPLEMENTED:
      return new ArchipelagoError(
        "unsupported",
        `the server at ${peer} does not know this call; check the address, or upgrade the server`,
      );
    default:
      return new ArchipelagoError("io", `the call to ${peer} failed: ${details}`);
  }
}

/** The parts of a message that the contract requires but protobuf lets a peer leave out. */
export function required<T>(value: T | undefined, what: string): T {
  if (value !== undefined) return value;
  throw new ArchipelagoError("io", `the server's reply has no ${what}; check that both run the same version`);
}
