import { type Server, type Socket, createServer } from "node:net";
import { type Address, formatAddress, isLoopback } from "../../common/contracts/address.ts";
import type { DeviceClient, DeviceDirectory } from "../../common/contracts/block-device.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { listenOn } from "../../common/platform/listener.ts";
import type { Logger } from "../../common/platform/log.ts";
import { type Warn, throttledWarnings } from "../../common/platform/throttled-log.ts";
import { Arena } from "./arena.ts";
import { Channel } from "./channel.ts";
import { Connection } from "./connection.ts";
import type { NbdTls } from "./handshake.ts";
import {
  CONNECTIONS_MAX,
  SHUTDOWN_STALL_MS_MAX,
  STALL_MS_MAX,
  WIDE_INPUTS_MAX,
  WIDE_INPUT_BYTES,
} from "./limits.ts";
import { ServerMemory } from "./memory.ts";

const STALL_CHECK_MS = 500;

/** Serves the devices of a directory over NBD. */
export class NbdServer {
  readonly #devices: DeviceDirectory;
  readonly #warn: Warn;
  readonly #tls: NbdTls | undefined;
  readonly #memory = new ServerMemory();
  readonly #wideInputs = new Arena(WIDE_INPUTS_MAX * WIDE_INPUT_BYTES, WIDE_INPUTS_MAX);
  readonly #listeners: Server[] = [];
  readonly #connections = new Set<Connection>();
  #stallTimer: NodeJS.Timeout | undefined;
  #closing = false;

  constructor(devices: DeviceDirectory, log: Logger, tls?: NbdTls) {
    this.#tls = tls;
    this.#devices = devices;
    this.#warn = throttledWarnings(log);
  }

  /** Returns the address as bound. Call it again to listen on further addresses. */
  async listen(address: Address): Promise<Address> {
    const listener = createServer({ pauseOnConnect: true }, (socket) => this.#accept(socket, address));
    const bound = await listenOn(listener, address, "NBD");
    if (this.#closing) {
      listener.close();
      throw new ArchipelagoError("unavailable", "the NBD server has been closed");
    }
    listener.on("error", (error) => this.#warn("could not accept an NBD client", { error: error.message }));
    this.#listeners.push(listener);
    this.#stallTimer ??= setInterval(() => this.#dropStalledClients(), STALL_CHECK_MS);
    return bound;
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
    const channel = new Channel(socket, this.#wideInputs);
    const connection = new Connection(channel, client, this.#devices, this.#memory, this.#warn, this.#tls);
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
