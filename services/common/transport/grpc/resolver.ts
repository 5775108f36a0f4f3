import { type ChannelOptions, experimental } from "@grpc/grpc-js";
import type { Address } from "../../contracts/address.ts";

// Closing a gRPC client only asks its peer to hang up, and forgets a socket that is still connecting.
// But gRPC hands what a resolver found to net.connect as it is, so an AbortSignal can ride along.

const SCHEME = "archipelago";
const DESTINATION_OPTION = "archipelago.destination";

class FixedResolver implements experimental.Resolver {
  readonly #announce: () => void;
  #isAnnounced = false;

  constructor(_: experimental.GrpcUri, listener: experimental.ResolverListener, options: ChannelOptions) {
    const addresses = [options[DESTINATION_OPTION] as experimental.SubchannelAddress];
    this.#announce = () => listener(experimental.statusOrFromValue([{ addresses }]), {}, null, "");
  }

  /** Once is enough: net.connect looks a host name up each time. */
  updateResolution(): void {
    if (this.#isAnnounced) return;
    this.#isAnnounced = true;
    process.nextTick(this.#announce);
  }

  /** Also called when a channel falls idle, which resolves again when it wakes. */
  destroy(): void {
    this.#isAnnounced = false;
  }

  static getDefaultAuthority(): string {
    return "localhost";
  }
}

experimental.registerResolver(SCHEME, FixedResolver);

/** The target and options of a channel to `address` whose sockets, in any state, `signal` destroys. */
export function abortableTarget(
  address: Address,
  signal: AbortSignal,
): { target: string; options: ChannelOptions } {
  const place = address.kind === "unix" ? { path: address.path } : { host: address.host, port: address.port };
  return { target: `${SCHEME}:peer`, options: { [DESTINATION_OPTION]: { ...place, signal } } };
}
