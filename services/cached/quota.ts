import { BUCKETS_PER_CHUNK, BUCKETS_PER_OBJECT } from "../common/contracts/geometry.ts";
import type { CachedObject, QuotaAccount } from "./cached-object.ts";
import type { BucketTable } from "./pool/bucket-table.ts";

/** A limit on the buckets of the objects that one volume has brought in. It evicts among those alone. */
export class Quota implements QuotaAccount {
  usedBuckets = 0;
  bucketsMax = Infinity;
  readonly #table: BucketTable;
  /** Swept in turn. */
  readonly #objects = new Set<CachedObject>();
  #nextBucket = 0;

  constructor(table: BucketTable) {
    this.#table = table;
  }

  add(object: CachedObject): void {
    if (object.quota) return;
    object.quota = this;
    this.#objects.add(object);
    this.usedBuckets += object.bucketCount;
  }

  remove(object: CachedObject): void {
    object.quota = undefined;
    this.#objects.delete(object);
    this.usedBuckets -= object.bucketCount;
  }

  dissolve(): void {
    for (const object of this.#objects) this.remove(object);
  }

  /** Drops clean buckets until it is met, or all that are left are dirty. */
  enforce(): void {
    for (
      let sweepsLeft = this.#objects.size + 1;
      sweepsLeft > 0 && this.usedBuckets > this.bucketsMax;
      sweepsLeft--
    ) {
      const [object] = this.#objects;
      if (!object) return;
      this.#table.hold(object);
      while (
        object.bucketCount > object.dirtyBuckets &&
        this.#nextBucket < BUCKETS_PER_OBJECT &&
        this.usedBuckets > this.bucketsMax
      ) {
        this.#table.evictBuckets(object, this.#nextBucket, (this.#nextBucket += BUCKETS_PER_CHUNK));
      }
      if (this.usedBuckets > this.bucketsMax) {
        this.#nextBucket = 0;
        this.#objects.delete(object);
        this.#objects.add(object);
      }
      this.#table.release(object);
    }
  }
}
