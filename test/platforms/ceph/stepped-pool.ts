import { onTestFinished } from "vitest";
import { CephPool } from "../../../services/blocker/rados/ceph-pool.ts";
import { Connection } from "../../../services/blocker/rados/connection.ts";
import type { Mutation, Query } from "../../../services/blocker/rados/pool.ts";
import { RadosBlocker } from "../../../services/blocker/rados/rados-blocker.ts";
import type { TestStore } from "./stores.ts";

export interface Outcome {
  readonly wasFrozen: boolean;
  /** What the work gave, or the code of its error. */
  readonly result: unknown;
}

/** A real pool whose calls can be counted, and held back as a stopped process or a slow network would. */
export class SteppedPool extends CephPool {
  readonly calls: string[] = [];
  #freeze?: { at: number; reached: () => void; thawed: Promise<void> };
  readonly #held = new Map<string, Promise<void>>();

  /** Holds one call back until the returned function is called, and lets the others pass. */
  holdNext(call: string): () => void {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#held.set(call, promise);
    return resolve;
  }

  async #step(call: string): Promise<void> {
    const held = this.#held.get(call);
    if (this.#held.delete(call)) await held;
    if (this.calls.push(call) <= (this.#freeze?.at ?? Infinity)) return;
    this.#freeze!.reached();
    await this.#freeze!.thawed;
  }

  override async read(object: string, query?: Query) {
    await this.#step(`read ${object}`);
    return super.read(object, query);
  }

  override async write(object: string, mutation: Mutation) {
    await this.#step(`write ${object}`);
    return super.write(object, mutation);
  }

  /** Lets `work` make `count` calls, and runs `meanwhile` before any more. */
  async frozenAfter(
    count: number,
    work: () => Promise<unknown>,
    meanwhile: () => Promise<unknown>,
  ): Promise<Outcome> {
    const [reached, thawed] = [Promise.withResolvers<true>(), Promise.withResolvers<void>()];
    this.#freeze = {
      at: this.calls.length + count,
      reached: () => reached.resolve(true),
      thawed: thawed.promise,
    };
    const result = work().catch((error) => error.code ?? Promise.reject(error));
    const wasFrozen = await Promise.race([reached.promise, result.then(() => false)]);
    try {
      if (wasFrozen) await meanwhile();
    } finally {
      this.#freeze = undefined;
      thawed.resolve();
    }
    return { wasFrozen, result: await result };
  }
}

export async function steppedBlocker(store: TestStore) {
  const pool = new SteppedPool(await Connection.open(store.location, store.access));
  const blocker = await RadosBlocker.on(pool);
  onTestFinished(() => blocker.close());
  return { pool, blocker };
}

/** Runs a scene once for each call at which it can be frozen. */
export async function atEveryCall(scene: (count: number) => Promise<Outcome>): Promise<void> {
  let count = 0;
  while ((await scene(count)).wasFrozen) count++;
  if (count === 0) throw new Error("the scene was never frozen");
}
