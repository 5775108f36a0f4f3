import type { OperationName, Operations } from "./operations.ts";

/** Somewhere to run one blocking operation at a time. */
export interface Lane {
  /** One object's worth of memory that both sides see. */
  readonly staging: Buffer;
  call<Name extends OperationName>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<ReturnType<Operations[Name]>>;
  close(): Promise<void>;
}

/** Hands out lanes in order of asking. */
export class LanePool {
  readonly #all: readonly Lane[];
  readonly #idle: Lane[];
  readonly #waiting: ((lane: Lane) => void)[] = [];

  constructor(lanes: readonly Lane[]) {
    this.#all = lanes;
    this.#idle = [...lanes];
  }

  async use<T>(work: (lane: Lane) => Promise<T>): Promise<T> {
    // The one used last, whose thread and buffer are still warm.
    const lane = this.#idle.pop() ?? (await this.#nextFree());
    try {
      return await work(lane);
    } finally {
      const next = this.#waiting.shift();
      if (next) next(lane);
      else this.#idle.push(lane);
    }
  }

  /** Lets the work that has been asked for finish. Later work never starts. */
  async close(): Promise<void> {
    await Promise.all(this.#all.map(async () => (this.#idle.pop() ?? (await this.#nextFree())).close()));
  }

  #nextFree(): Promise<Lane> {
    return new Promise((take) => this.#waiting.push(take));
  }
}
