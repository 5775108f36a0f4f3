import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import type { BucketSet, Mirror, MirrorReceipt } from "../../common/contracts/object-cache.ts";
import { notOwner, type ObjectRef, type Owner } from "../../common/contracts/object-store.ts";
import type { CachedGeneration } from "../cached-object.ts";
import type { BucketTable } from "../pool/bucket-table.ts";
import { NONE } from "../pool/index-list.ts";
import type { DirtyThrottle } from "../write-back/dirty-throttle.ts";

/** Runs `step` at once, so that calls take effect in order, and reports how it went as a promise. */
function now<T>(step: () => T): Promise<T> {
  return new Promise((resolve) => resolve(step()));
}

/**
 * A cache as another's mirror. The copies lie in the pool as dirty buckets that nobody writes back,
 * so a fence is all that it takes to promote them. It never waits, which could hold up the very
 * messages that make room.
 */
export class SecondCopies implements Mirror {
  readonly #table: BucketTable;
  readonly #throttle: DirtyThrottle;

  constructor(table: BucketTable, throttle: DirtyThrottle) {
    this.#table = table;
    this.#throttle = throttle;
  }

  #followed(owner: Owner): CachedGeneration {
    const generation = this.#table.generations.get(owner.generation);
    if (generation?.role !== "mirror" || generation.epoch !== owner.epoch) throw notOwner(owner);
    return generation;
  }

  follow(owner: Owner, since: number, dirty: readonly BucketSet[]): Promise<void> {
    return now(() => {
      const generation = this.#table.generation(owner.generation);
      if (generation.epoch >= owner.epoch) throw notOwner(owner);
      this.#table.assign(generation, owner.epoch, "mirror", since);
      const kept = new Map(dirty.map(({ index, bits }) => [index, bits]));
      for (const object of generation.objects.values()) this.#table.keepOnly(object, kept.get(object.index));
      this.#throttle.noteProgress();
    });
  }

  put(ref: ObjectRef, offset: number, data: Buffer): Promise<MirrorReceipt> {
    return now(() => {
      const table = this.#table;
      this.#followed(ref);
      const object = table.holdObject(ref);
      if (!object) return { kept: false, crowded: true };
      object.base = ref.base;
      let kept = true;
      for (let start = 0; start < data.length; start += BUCKET_BYTES) {
        const bucket = (offset + start) / BUCKET_BYTES;
        // A bucket that it has is always replaced, which takes no more room.
        if (table.find(object, bucket) !== NONE || this.#throttle.admitsSecondCopy()) {
          table.write(object, bucket, 0, data, start, BUCKET_BYTES);
        } else {
          kept = false;
        }
      }
      table.release(object);
      return { kept, crowded: this.#throttle.isCrowded };
    });
  }

  keepOnly(owner: Owner, { index, bits }: BucketSet): Promise<void> {
    return now(() => {
      const object = this.#followed(owner).objects.get(index);
      if (object) this.#table.keepOnly(object, bits);
      this.#throttle.noteProgress();
    });
  }
}
