import { once } from "node:events";
import { type Server, type Socket, createServer } from "node:net";
import { type Address, formatAddress, isLoopback } from "../../common/address.ts";
import type { DeviceClient, DeviceDirectory } from "../../common/block-device.ts";
import { ArchipelagoError, errnoOf } from "../../common/errors.ts";
import type { Logger } from "../../common/log.ts";
import { claimSocketPath } from "../../common/unix-socket.ts";
import { Arena } from "./arena.ts";
import { Channel } from "./channel.ts";
import { Connection } from "./connection.ts";
import {
  CONNECTIONS_MAX,
  SHUTDOWN_STALL_MS_MAX,
  STALL_MS_MAX,
  WIDE_INPUTS_MAX,
  WIDE_INPUT_BYTES,
} from "./limits.ts";
import { ServerMemory } from "./memory.ts";
import { type Warn, throttledWarnings } from "./throttled-log.ts";

const STALL_CHECK_MS = 500;

const LISTEN_REMEDIES: Partial<Record<string, string>> = {
  EADDRINUSE: "it is in use; stop the other server or choose another address",
  EADDRNOTAVAIL: "this machine has no such address; choose one of its own, such as 127.0.0.1",
  ENOTFOUND: "the host name is unknown; check it, or give an IP address",
  // libuv reports a missing directory this way too.
  EACCES: "permission was denied; choose a port above 1023, or a directory that exists and is writable",
};

/** Serves the devices of a directory over NBD. */
export class NbdServer {
  readonly #devices: DeviceDirectory;
  readonly #warn: Warn;
  readonly #memory = new ServerMemory();
  readonly #wideInputs = new Arena(WIDE_INPUTS_MAX * WIDE_INPUT_BYTES, WIDE_INPUTS_MAX);
  readonly #listeners: Server[] = [];
  readonly #connections = new Set<Connection>();
  #stallTimer: NodeJS.Timeout | undefined;
  #closing = false;

  constructor(devices: DeviceDirectory, log: Logger) {
    this.#devices = devices;
    this.#warn = throttledWarnings(log);
  }

  /** Returns the address as bound. Call it again to listen on further addresses. */
  async listen(address: Address): Promise<Address> {
    if (address.kind === "unix") await claimSocketPath(address.path);
    const listener = createServer({ pauseOnConnect: true }, (socket) => this.#accept(socket, address));
    try {
      listener.listen(
        address.kind === "unix" ? { path: address.path } : { host: address.host, port: address.port },
      );
      await once(listener, "listening");
    } catch (error) {
      throw listenFailure(address, error);
    }
    if (this.#closing) {
      listener.close();
      throw new ArchipelagoError("unavailable", "the NBD server has been closed");
    }
    listener.on("error", (error) => this.#warn("could not accept an NBD client", { error: error.message }));
    this.#listeners.push(listener);
    this.#stallTimer ??= setInterval(() => this.#dropStalledClients(), STALL_CHECK_MS);
    const bound = listener.address();
    return address.kind === "tcp" && typeof bound === "object" && bound !== null
      ? { ...address, port: bound.port }
      : address;
  }

  /**
   * Answers the requests that are running, then closes every socket and device. The rest get no
   * answer rather than ESHUTDOWN: clients repeat unanswered requests, but pass errors to their guests.
   */
  async close(): Promise<void> {
    this.#closing = true;
    for (const listener of this.#listeners.splice(0)) listener.close();
    for (const connection of this.#connections) connection.shutDown();
    await Promise.all([...this.#connections].map((connection) => connection.ended));
    clearInterval(this.#stallTimer);
  }

  #accept(socket: Socket, address: Address): void {
    if (this.#connections.size >= CONNECTIONS_MAX) {
      this.#warn("refused an NBD client: too many connections", { limit: CONNECTIONS_MAX });
      socket.destroy();
      return;
    }
    const client = address.kind === "unix" ? { address: "unix", local: true } : tcpClientOf(socket);
    const channel = new Channel(socket, address.kind, this.#wideInputs);
    const connection = new Connection(channel, client, this.#devices, this.#memory, this.#warn);
    this.#connections.add(connection);
    void connection.ended.then(() => this.#connections.delete(connection));
  }

  /** A stalled client, such as a paused VM, is left alone until it is in somebody's way. */
  #dropStalledClients(): void {
    if (!this.#closing && this.#memory.waiting.size === 0) return;
    const stallMsMax = this.#closing ? SHUTDOWN_STALL_MS_MAX : STALL_MS_MAX;
    for (const connection of this.#connections) connection.dropIfStalled(stallMsMax);
  }
}

function tcpClientOf(socket: Socket): DeviceClient {
  // The address is gone if the client has already reset the connection.
  const { remoteAddress: host = "unknown", remotePort: port = 0 } = socket;
  return { address: formatAddress({ kind: "tcp", host, port }), local: isLoopback(host) };
}

function listenFailure(address: Address, error: unknown): ArchipelagoError {
  const errno = errnoOf(error) ?? "";
  return new ArchipelagoError(
    errno === "EADDRINUSE" ? "busy" : "io",
    `cannot serve NBD on ${formatAddress(address)}: ${LISTEN_REMEDIES[errno] ?? String(error)}`,
    { cause: error },
  );
}
