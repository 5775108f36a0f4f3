import { repeat } from "../common/platform/concurrency.ts";
import type { Logger } from "../common/platform/log.ts";
import type { CacheNodes } from "../common/transport/clients/cache-nodes.ts";
import type { Peers } from "../common/transport/streams/peers.ts";

const CHECK_MS = 500;
/** Synapses that have just come back are not found by all nodes at the same moment. */
const CHECKS_MIN = 4;

/**
 * Tells when this cache alone has lost the store, so that it should make way for its mirrors. When
 * all have lost it, no move would help.
 */
export class Isolation {
  readonly stop: () => void;
  readonly #synapses: Peers<unknown>;
  #isolatedChecks = 0;

  constructor(synapses: Peers<unknown>, others: CacheNodes, log: Logger) {
    this.#synapses = synapses;
    const check = async (): Promise<void> => {
      const asked = this.reachesStore ? [] : others.shards().map(({ cache }) => cache.describe());
      const answers = await Promise.allSettled(asked);
      const isAlone = answers.some((answer) => answer.status === "fulfilled" && answer.value.reachesStore);
      this.#isolatedChecks = isAlone ? this.#isolatedChecks + 1 : 0;
      if (this.#isolatedChecks === CHECKS_MIN)
        log.error("other cache nodes reach a synapse, but this one does not; turning callers away");
    };
    this.stop = repeat(CHECK_MS, check, () => undefined);
  }

  get reachesStore(): boolean {
    return this.#synapses.up().length > 0;
  }

  get isIsolated(): boolean {
    return this.#isolatedChecks >= CHECKS_MIN && !this.reachesStore;
  }
}
