import { LRUCache } from "lru-cache";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import type { FenceOptions, ObjectRef } from "../common/contracts/object-store.ts";
import type { Store } from "../common/contracts/store.ts";
import { RoutedStore } from "../common/transport/clients/routed-store.ts";
import type { RemoteStore } from "../common/transport/clients/store-calls.ts";
import type { Link } from "../common/transport/streams/link.ts";
import type { Peers } from "../common/transport/streams/peers.ts";
import { chooseFor } from "../common/transport/streams/rendezvous.ts";

/** A route that is forgotten costs its owner one more fence. */
const ROUTES_MAX = 65_536;

/** One stream cannot fill a fast network, and a long write on it delays all behind it. */
export const STREAMS_PER_BLOCKER = 2;

interface Route {
  readonly epoch: number;
  readonly attempt: number;
  readonly stream: RemoteStore;
}

/**
 * Routes the calls of many compute nodes to the blockers. A volume stays with one blocker for as long
 * as that is up, since a shared filesystem caches locks on each node. A call is never repeated here:
 * a synapse that wakes from a freeze could not know that its caller has moved on.
 */
export class Synapse extends RoutedStore {
  /** Counts the volumes that had to leave a blocker. */
  failoverCount = 0;
  readonly #blockers: Peers<RemoteStore>;
  readonly #routes = new LRUCache<number, Route>({ maxSize: ROUTES_MAX, sizeCalculation: () => 1 });
  readonly #blockerOfVolume = new LRUCache<number, string>({ maxSize: ROUTES_MAX, sizeCalculation: () => 1 });

  /** `blockers` has several links of the same name to each. */
  constructor(blockers: Peers<RemoteStore>) {
    super();
    this.#blockers = blockers;
  }

  /** A stream to the `preferred` blocker if that is up, or else to the one that `key` hashes to. */
  #choose(key: number, preferred?: string): Link<RemoteStore> & { client: RemoteStore } {
    const up = this.#blockers.up();
    const name = up.some((link) => link.name === preferred)
      ? preferred
      : chooseFor(key, up, (link) => link.name)?.name;
    const streams = up.filter((link) => link.name === name);
    const link = chooseFor(key, streams, (stream) => String(streams.indexOf(stream)));
    if (!link) throw new ArchipelagoError("unavailable", "no blocker can be reached");
    return link as Link<RemoteStore> & { client: RemoteStore };
  }

  async fence(
    generation: number,
    epoch: number,
    { attempt = 0, volume = generation }: FenceOptions = {},
  ): Promise<void> {
    const former = this.#blockerOfVolume.get(volume);
    const { name, client: stream } = this.#choose(volume, former);
    if (former !== undefined && former !== name) this.failoverCount++;
    this.#blockerOfVolume.set(volume, name);
    await stream.fence(generation, epoch, { attempt, volume });
    const route = this.#routes.get(generation);
    const isNewer = !route || epoch > route.epoch || (epoch === route.epoch && attempt >= route.attempt);
    if (isNewer) this.#routes.set(generation, { epoch, attempt, stream });
  }

  protected async viaFenced<T>(
    object: ObjectRef,
    call: (store: Store, object: ObjectRef) => Promise<T>,
  ): Promise<T> {
    const route = this.#routes.get(object.generation);
    // The caller fences again, which either opens a route or tells it that it has been replaced.
    if (route?.epoch !== object.epoch || route.attempt !== (object.attempt ?? 0)) {
      throw new ArchipelagoError(
        "unavailable",
        `generation ${object.generation} has no route for this owner`,
      );
    }
    return call(route.stream, object);
  }

  protected async viaAny<T>(subject: number, call: (store: Store) => Promise<T>): Promise<T> {
    const routed = this.#routes.peek(subject)?.stream;
    return call(routed?.isOpen ? routed : this.#choose(subject).client);
  }
}
