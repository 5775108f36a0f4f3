import type { TlsIdentity } from "../../common/transport/tls/identity.ts";
import type { Channel, ChannelReader } from "./channel.ts";

/** The client went away, or the server is shutting down. */
export class HandshakeCutShort extends Error {}

/** A channel as one read or write after another, which suits a handshake: it is never in a hurry. */
export class HandshakeStream implements ChannelReader {
  readonly #channel: Channel;
  #resume = (): void => {};

  constructor(channel: Channel) {
    this.#channel = channel;
    channel.reader = this;
  }

  advance(): void {
    this.#resume();
  }

  async read(length: number): Promise<Buffer> {
    const data = Buffer.alloc(length);
    for (let position = 0; position < length;) {
      await this.#awaitInput();
      position = this.#channel.moveInputTo(data, position);
    }
    return data;
  }

  async skip(length: number): Promise<void> {
    for (let left = length; left > 0;) {
      await this.#awaitInput();
      const count = Math.min(left, this.#channel.end - this.#channel.start);
      this.#channel.start += count;
      left -= count;
    }
  }

  /** Waits for the socket, so that a client that does not read cannot pile up replies. */
  async write(...pieces: Buffer[]): Promise<void> {
    let taken = this.#channel.write(pieces, () => {
      taken = true;
      this.#resume();
    });
    while (!taken && !this.#channel.isClosed) await this.#nextEvent();
  }

  startTls(identity: TlsIdentity): Promise<void> {
    return this.#channel.startTls(identity);
  }

  async #awaitInput(): Promise<void> {
    const channel = this.#channel;
    if (channel.start === channel.end) channel.wake();
    while (channel.start === channel.end) {
      if (channel.inputEnded) throw new HandshakeCutShort();
      await this.#nextEvent();
    }
  }

  #nextEvent(): Promise<void> {
    return new Promise((resolve) => (this.#resume = resolve));
  }
}
