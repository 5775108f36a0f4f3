import { recycle } from "../../services/common/transport/clients/batch-coding.ts";
import type { StreamCodec } from "../../services/common/transport/clients/stream-codecs.ts";
import type { Endpoint } from "../../services/common/transport/streams/link.ts";
import type {
  Accept,
  Body,
  Envelope,
  Wire,
  WireListener,
} from "../../services/common/transport/streams/wire.ts";
import type { Random } from "../support/random.ts";

/** One run of one process. */
export class SimProcess {
  readonly name: string;
  isAlive = true;
  /** Nothing reaches it or leaves it, and its disk calls wait; then all of that goes on. */
  isFrozen = false;
  /** Only its disk calls wait. */
  hasStuckDisk = false;
  accept: Accept<never, never> | undefined;
  readonly diskSteps: (() => void)[] = [];
  readonly connections = new Set<{ hangUp(): void }>();

  constructor(name: string) {
    this.name = name;
  }
}

/** One direction of a connection. */
interface Pipe {
  readonly from: SimProcess;
  readonly to: SimProcess;
  readonly queue: (() => void)[];
}

/** Ordered streams between processes, on which the real messages travel and may be held for any time. */
export class SimNetwork {
  readonly processes = new Map<string, SimProcess>();
  readonly #random: Random;
  readonly #busy = new Set<Pipe>();
  readonly #cuts = new Set<string>();

  constructor(random: Random) {
    this.#random = random;
  }

  spawn(name: string): SimProcess {
    const process = new SimProcess(name);
    this.processes.set(name, process);
    return process;
  }

  /** What it has sent may still arrive. */
  kill(process: SimProcess): void {
    process.isFrozen = false;
    for (const connection of process.connections) connection.hangUp();
    process.isAlive = false;
    process.diskSteps.length = 0;
  }

  /** Returns what heals it. Streams that neither end has given up on then carry on. */
  cut(a: string, b: string): () => void {
    const keys = [`${a}>${b}`, `${b}>${a}`];
    keys.forEach((key) => this.#cuts.add(key));
    return () => keys.forEach((key) => this.#cuts.delete(key));
  }

  #end<Out extends Body>(
    pipe: Pipe,
    carry: (batch: Envelope<Out>[]) => () => Envelope<Out>[],
    far: () => WireListener<Out> | undefined,
  ): Wire<Out> {
    let isOpen = pipe.from.isAlive;
    const push = (deliver: () => void) => {
      pipe.queue.push(deliver);
      this.#busy.add(pipe);
    };
    const connection = {
      hangUp: () => {
        if (isOpen) push(() => far()?.closed("the connection was closed"));
        isOpen = false;
        pipe.from.connections.delete(connection);
      },
    };
    pipe.from.connections.add(connection);
    return {
      send: (batch) => {
        if (!isOpen) return;
        const unpack = carry(batch);
        push(() => far()?.received(unpack()));
      },
      close: connection.hangUp,
    };
  }

  endpoint<Call extends Body, Answer extends Body>(
    from: SimProcess,
    name: string,
    codec: StreamCodec<Call, Answer>,
  ): Endpoint<Call, Answer> {
    const carry =
      <B extends Body>({ encode, decode }: StreamCodec<B, B>["calls"]) =>
      (batch: Envelope<B>[]) => {
        const message = encode(batch);
        const bytes = Buffer.from(message);
        recycle(message);
        return () => decode(bytes);
      };
    const dial = (listener: WireListener<Answer>) => {
      const to = this.processes.get(name);
      const accept = to?.isAlive && from.isAlive ? (to.accept as unknown as Accept<Call, Answer>) : undefined;
      if (!to || !accept) {
        queueMicrotask(() => listener.closed("ECONNREFUSED"));
        return { send() {}, close() {} };
      }
      const back = this.#end<Answer>({ from: to, to: from, queue: [] }, carry(codec.answers), () => listener);
      let server: WireListener<Call> | undefined;
      return this.#end<Call>({ from, to, queue: [] }, carry(codec.calls), () => (server ??= accept(back)));
    };
    return { name, address: name, dial };
  }

  /** Delivers some messages, and runs some disk calls. */
  step(): boolean {
    const ready: (() => void)[] = [];
    for (const pipe of this.#busy) {
      const { from, to, queue } = pipe;
      if (!to.isAlive || queue.length === 0) this.#busy.delete(pipe);
      else if (!from.isFrozen && !to.isFrozen && !this.#cuts.has(`${from.name}>${to.name}`))
        ready.push(() => queue.shift()!());
    }
    for (const { isAlive, isFrozen, hasStuckDisk, diskSteps } of this.processes.values()) {
      if (isAlive && !isFrozen && !hasStuckDisk && diskSteps.length > 0)
        ready.push(() => diskSteps.splice(this.#random.below(diskSteps.length), 1)[0]());
    }
    if (ready.length === 0) return false;
    const surely = this.#random.below(ready.length);
    ready.forEach((happen, position) => (position === surely || this.#random.chance(0.6)) && happen());
    return true;
  }
}
