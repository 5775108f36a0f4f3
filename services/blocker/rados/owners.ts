import { LRUCache } from "lru-cache";
import { notOwner, type ObjectRef } from "../../common/contracts/object-store.ts";
import {
  changeOpenObjects,
  type Claim,
  isSameClaim,
  listOpenObjects,
  readClaim,
  stampObjects,
  swapClaim,
} from "./generations.ts";
import { OwnedGeneration } from "./owned-generation.ts";
import type { Pool } from "./pool.ts";

/** An owner whose generation is forgotten is told that it is fenced, and takes a new epoch. */
const GENERATIONS_MAX = 32_768;

type Candidate = Omit<Claim, "fenceCount">;

/** Fences generations, and remembers for whom. */
export class Owners {
  readonly #pool: Pool;
  readonly #owned = new LRUCache<number, OwnedGeneration>({
    maxSize: GENERATIONS_MAX,
    sizeCalculation: () => 1,
  });
  readonly #fences = new Map<number, Promise<void>>();

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  /** One attempt uses one blocker, so an owner that was not admitted here is none. */
  of(object: ObjectRef): OwnedGeneration {
    const owned = this.#owned.get(object.generation);
    if (owned?.claim.epoch === object.epoch && owned.claim.attempt === (object.attempt ?? 0)) return owned;
    throw notOwner(object);
  }

  forget(generation: number): void {
    this.#owned.delete(generation);
  }

  /** One at a time for each generation, or a repeated fence would overthrow the first. */
  async fence(candidate: Candidate): Promise<void> {
    const { generation } = candidate;
    const run = (): Promise<void> => this.#fence(candidate);
    const fence = this.#fences.get(generation)?.then(run, run) ?? run();
    this.#fences.set(generation, fence);
    try {
      await fence;
    } finally {
      if (this.#fences.get(generation) === fence) this.#fences.delete(generation);
    }
  }

  async #fence(candidate: Candidate): Promise<void> {
    const { generation, epoch, attempt } = candidate;
    for (;;) {
      const former = await readClaim(this.#pool, generation);
      const known = this.#owned.get(generation);
      const local = known && isSameClaim(former, known.claim) ? known : undefined;
      const lead = former ? epoch - former.epoch || attempt - former.attempt : 1;
      if (lead < 0) throw notOwner(candidate);
      if (lead === 0 && local) return;

      const claim = { generation, epoch, attempt, fenceCount: (former?.fenceCount ?? 0) + 1 };
      if (!(await swapClaim(this.#pool, former, claim))) continue;
      if (former) await this.#closeObjects(claim, local);
      this.#owned.set(generation, new OwnedGeneration(this.#pool, claim, !former));
      return;
    }
  }

  /** They stay listed until all are safe, so a fence that is cut short leaves them to the next. */
  async #closeObjects(claim: Claim, local: OwnedGeneration | undefined): Promise<void> {
    const open = await listOpenObjects(this.#pool, claim.generation);
    // A predecessor in this process can simply be waited for, which keeps snapshots quick.
    await (local ? local.end() : stampObjects(this.#pool, claim, open));
    if (open.length > 0) await changeOpenObjects(this.#pool, claim, [], open);
  }
}
