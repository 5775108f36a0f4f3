/** One call or answer of a service, named by `$case`. The generated `body` fields have this shape. */
export interface Body {
  readonly $case: string;
  readonly value: unknown;
}

export type ValueOf<B extends Body, Name extends string> = Extract<B, { $case: Name }>["value"];

export const HEARTBEAT_ID = 0;

export interface Envelope<B extends Body> {
  id: number;
  failure?: { code: string; message: string } | undefined;
  /** None in a heartbeat. */
  body?: B | undefined;
}

/** One end of an ordered stream of batches. gRPC provides it, and so do simulations. */
export interface Wire<Out extends Body> {
  /** Has read the payloads by the time it returns. */
  send(batch: Envelope<Out>[]): void;
  close(): void;
}

export interface WireListener<In extends Body> {
  received(batch: Envelope<In>[]): void;
  closed(reason: string): void;
}

export type Dial<Call extends Body, Answer extends Body> = (listener: WireListener<Answer>) => Wire<Call>;
export type Accept<Call extends Body, Answer extends Body> = (wire: Wire<Answer>) => WireListener<Call>;

/** A batch is cut once it carries this much, so that the peer can start on it while the rest travels. */
const BATCH_BYTES = 512 * 1024;

/** Gathers what arises in one turn of the event loop into one message, since gRPC's cost is per message. */
export class Batcher<Out extends Body> {
  readonly #wire: Wire<Out>;
  #batch: Envelope<Out>[] = [];
  #batchBytes = 0;
  #scheduled = false;
  #closed = false;

  constructor(wire: Wire<Out>) {
    this.#wire = wire;
  }

  add(envelope: Envelope<Out>, payloadBytes: number): void {
    if (this.#closed) return;
    this.#batch.push(envelope);
    this.#batchBytes += payloadBytes;
    if (this.#batchBytes >= BATCH_BYTES) return this.#flush();
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.#batchBytes = 0;
    this.#wire.send(batch);
  }

  close(): void {
    this.#closed = true;
    this.#batch = [];
    this.#wire.close();
  }
}
