import { once } from "node:events";
import type { Server } from "node:net";
import { type Address, formatAddress } from "../contracts/address.ts";
import { ArchipelagoError, errnoOf } from "../contracts/errors.ts";
import { claimSocketPath } from "./unix-socket.ts";

const REMEDIES: Partial<Record<string, string>> = {
  EADDRINUSE: "it is in use; stop the other server or choose another address",
  EADDRNOTAVAIL: "this machine has no such address; choose one of its own, such as 127.0.0.1",
  ENOTFOUND: "the host name is unknown; check it, or give an IP address",
  // libuv reports a missing directory this way too.
  EACCES: "permission was denied; choose a port above 1023, or a directory that exists and is writable",
};

/** Returns the address as bound. `what` completes "cannot serve ...". */
export async function listenOn(listener: Server, address: Address, what: string): Promise<Address> {
  if (address.kind === "unix") await claimSocketPath(address.path);
  try {
    listener.listen(
      address.kind === "unix" ? { path: address.path } : { host: address.host, port: address.port },
    );
    await once(listener, "listening");
  } catch (error) {
    const errno = errnoOf(error) ?? "";
    throw new ArchipelagoError(
      errno === "EADDRINUSE" ? "busy" : "io",
      `cannot serve ${what} on ${formatAddress(address)}: ${REMEDIES[errno] ?? String(error)}`,
      { cause: error },
    );
  }
  const bound = listener.address();
  return address.kind === "tcp" && typeof bound === "object" && bound !== null
    ? { ...address, port: bound.port }
    : address;
}
