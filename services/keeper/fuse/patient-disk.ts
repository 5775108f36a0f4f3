import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { Signal } from "../../common/platform/signal.ts";
import { NbdClient, Unanswered } from "../nbd/client.ts";
import type { Session } from "../nbd/handshake.ts";

/** An export across connections. It repeats the requests that got no answer, and only those. */
export class PatientDisk {
  readonly #onBroken: () => void;
  readonly #changed = new Signal();
  /** Missing once it is closed. */
  #client: NbdClient | undefined;

  constructor(session: Session, onBroken: () => void) {
    this.#onBroken = onBroken;
    this.resume(session);
  }

  resume(session: Session): void {
    const former = this.#client;
    const client: NbdClient = new NbdClient(session, () => this.#client === client && this.#onBroken());
    this.#client = client;
    former?.close();
    if (!client.isOpen) this.#onBroken();
    this.#changed.notify();
  }

  /** Fails every request, now and later. */
  close(): void {
    this.#client?.close();
    this.#client = undefined;
    this.#changed.notify();
  }

  read(offset: number, length: number): Promise<Buffer> {
    return this.#untilAnswered((client) => client.read(offset, length));
  }

  write(offset: number, data: Buffer): Promise<void> {
    return this.#untilAnswered((client) => client.write(offset, data));
  }

  zero(offset: number, length: number, keepSpace: boolean): Promise<void> {
    return this.#untilAnswered((client) => client.zero(offset, length, keepSpace));
  }

  /** The server's flush also covers what it answered on earlier connections. */
  flush(): Promise<void> {
    return this.#untilAnswered((client) => client.flush());
  }

  async #untilAnswered<T>(send: (client: NbdClient) => Promise<T>): Promise<T> {
    for (let client = this.#client; client; client = this.#client) {
      try {
        return await send(client);
      } catch (error) {
        if (!(error instanceof Unanswered)) throw error;
      }
      while (this.#client === client) await this.#changed.wait();
    }
    throw new ArchipelagoError("io", "the device has failed");
  }
}
