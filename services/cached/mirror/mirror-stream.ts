import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import type { BucketSet, Mirror } from "../../common/contracts/object-cache.ts";
import type { ObjectRef, Owner } from "../../common/contracts/object-store.ts";

/**
 * A primary's end of the ordered stream to its mirror, for one epoch. After one failure it sends
 * nothing more, so what the mirror has is never a history with a gap.
 */
export class MirrorStream {
  crowded = false;
  failure: ArchipelagoError | undefined;
  readonly #mirror: Mirror | undefined;
  readonly #owner: Owner;

  constructor(mirror: Mirror | undefined, owner: Owner) {
    this.#mirror = mirror;
    this.#owner = owner;
  }

  async #send<T>(call: (mirror: Mirror) => Promise<T>): Promise<T> {
    if (this.failure) throw this.failure;
    try {
      if (!this.#mirror) throw new Error("it cannot be reached");
      return await call(this.#mirror);
    } catch (error) {
      throw (this.failure ??= new ArchipelagoError(
        "unavailable",
        `the mirror failed: ${toArchipelagoError(error).message}`,
      ));
    }
  }

  start(since: number, dirty: readonly BucketSet[]): Promise<void> {
    return this.#send((mirror) => mirror.follow(this.#owner, since, dirty));
  }

  /** False if the mirror had no room, so that the write must be made durable instead. */
  async put(object: ObjectRef, offset: number, data: Buffer): Promise<boolean> {
    const { kept, crowded } = await this.#send((mirror) => mirror.put(object, offset, data));
    this.crowded = crowded;
    return kept;
  }

  keepOnly(dirty: BucketSet): Promise<void> {
    return this.#send((mirror) => mirror.keepOnly(this.#owner, dirty));
  }

  /** Nobody waits for this: a second copy that lingers is still the bucket's newest version. */
  noteWritten(stillDirty: BucketSet): void {
    this.keepOnly(stillDirty).catch(() => undefined);
  }
}
