import { LRUCache } from "lru-cache";
import { hasCode } from "../../contracts/errors.ts";
import { type FenceOptions, notOwner, type ObjectRef } from "../../contracts/object-store.ts";
import type { Store } from "../../contracts/store.ts";
import type { Peers } from "../streams/peers.ts";
import { untilAnswered } from "./persistence.ts";
import { RoutedStore } from "./routed-store.ts";

/** An owner whose generation is forgotten is told that it is fenced, and takes a new epoch. */
const GENERATIONS_MAX = 32_768;

interface Route {
  readonly store: Store;
  readonly attempt: number;
}

interface Fenced {
  readonly epoch: number;
  readonly volume: number | undefined;
  nextAttempt: number;
  route?: Promise<Route> | undefined;
}

/**
 * The store as its users in a cluster see it: a lost synapse or blocker is only a wait. Nothing below
 * ever repeats a call. This does, and first fences with a higher attempt, so that the call that it
 * gave up on cannot land after the one that replaces it.
 */
export class FailoverStore extends RoutedStore {
  failoverCount = 0;
  readonly #peers: Peers<Store>;
  readonly #fenced = new LRUCache<number, Fenced>({ maxSize: GENERATIONS_MAX, sizeCalculation: () => 1 });

  constructor(peers: Peers<Store>) {
    super();
    this.#peers = peers;
  }

  async fence(generation: number, epoch: number, options?: FenceOptions): Promise<void> {
    let fenced = this.#fenced.get(generation);
    if (fenced && fenced.epoch > epoch) throw notOwner({ generation, epoch });
    if (fenced?.epoch !== epoch)
      this.#fenced.set(generation, (fenced = { epoch, volume: options?.volume, nextAttempt: 0 }));
    await this.#routeOf(generation, fenced);
  }

  #routeOf(generation: number, fenced: Fenced): Promise<Route> {
    const { epoch, volume } = fenced;
    return (fenced.route ??= untilAnswered(this.#peers, volume ?? generation, async (store) => {
      const attempt = fenced.nextAttempt++;
      await store.fence(generation, epoch, { attempt, volume });
      return { store, attempt };
    }).catch((error: unknown) => {
      fenced.route = undefined;
      throw error;
    }));
  }

  protected async viaFenced<T>(
    object: ObjectRef,
    call: (store: Store, object: ObjectRef) => Promise<T>,
  ): Promise<T> {
    const { generation, index, epoch, base } = object;
    for (;;) {
      const fenced = this.#fenced.get(generation);
      if (fenced?.epoch !== epoch) throw notOwner(object);
      const route = this.#routeOf(generation, fenced);
      const { store, attempt } = await route;
      try {
        return await call(store, { generation, index, epoch, base, attempt, volume: fenced.volume });
      } catch (error) {
        const overtaken = fenced.route !== route;
        if (!hasCode(error, "unavailable") && !(overtaken && hasCode(error, "fenced"))) throw error;
        if (overtaken) continue;
        fenced.route = undefined;
        this.failoverCount++;
      }
    }
  }

  protected viaAny<T>(subject: number, call: (store: Store) => Promise<T>): Promise<T> {
    return untilAnswered(this.#peers, subject, call);
  }
}
