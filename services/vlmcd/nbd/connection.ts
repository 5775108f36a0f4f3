import type { DeviceClient, DeviceDirectory } from "../../common/contracts/block-device.ts";
import { toArchipelagoError } from "../../common/contracts/errors.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import type { Channel } from "./channel.ts";
import { Handshake, type NbdTls } from "./handshake.ts";
import { HandshakeCutShort, HandshakeStream } from "./handshake-stream.ts";
import { HANDSHAKE_MS_MAX } from "./limits.ts";
import type { ServerMemory } from "./memory.ts";
import type { Session } from "./request.ts";
import { Transmission } from "./transmission.ts";

/** One client, from the greeting until its socket and its device are closed. */
export class Connection {
  readonly ended: Promise<void>;

  readonly #channel: Channel;
  readonly #warn: Warn;
  #transmission: Transmission | undefined;

  constructor(
    channel: Channel,
    client: DeviceClient,
    devices: DeviceDirectory,
    memory: ServerMemory,
    warn: Warn,
    tls: NbdTls | undefined,
  ) {
    this.#channel = channel;
    this.#warn = (message, details) => warn(message, { client: client.address, ...details });
    this.ended = this.#serve(
      new Handshake(new HandshakeStream(channel), devices, client, this.#warn, tls),
      memory,
    );
  }

  shutDown(): void {
    if (this.#transmission === undefined) this.#channel.destroy();
    else this.#transmission.shutDown();
  }

  dropIfStalled(stallMsMax: number): void {
    if (performance.now() - (this.#transmission?.stalledSinceMs ?? Infinity) < stallMsMax) return;
    this.#warn("dropped an NBD client that stopped reading replies or sending a payload", { stallMsMax });
    this.#channel.destroy();
  }

  async #serve(handshake: Handshake, memory: ServerMemory): Promise<void> {
    const channel = this.#channel;
    const deadline = setTimeout(() => {
      this.#warn("dropped an NBD client that did not finish its handshake", { limitMs: HANDSHAKE_MS_MAX });
      channel.destroy();
    }, HANDSHAKE_MS_MAX);
    let session: Session;
    try {
      session = await handshake.run();
    } catch (error) {
      if (!(error instanceof HandshakeCutShort)) {
        this.#warn("an NBD handshake failed", { error: toArchipelagoError(error).message });
      }
      channel.finish();
      return await channel.closed;
    } finally {
      clearTimeout(deadline);
    }
    channel.reader = this.#transmission = new Transmission(session, channel, memory, this.#warn);
    channel.wake();
    await this.#transmission.ended;
  }
}
