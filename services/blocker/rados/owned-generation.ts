import { hasCode } from "../../common/contracts/errors.ts";
import { CHUNKS_PER_OBJECT } from "../../common/contracts/geometry.ts";
import { type Change, type Extent, notOwner, type ObjectRef } from "../../common/contracts/object-store.ts";
import { settleAll } from "../../common/platform/concurrency.ts";
import { Signal } from "../../common/platform/signal.ts";
import { ObjectQueue } from "../object-queue.ts";
import {
  changeOpenObjects,
  type Claim,
  isForgotten,
  isSameClaim,
  readClaim,
  stampOfClaim,
} from "./generations.ts";
import { objectName } from "./layout.ts";
import { writeObject } from "./object-write.ts";
import type { Pool } from "./pool.ts";
import { sharedRuns } from "./shared-runs.ts";
import { readStored, readUnowned, type StoredObject } from "./stored-object.ts";

/** Bounds the work of a fence. Writes that roam over more than these 4 GiB pay for opening again. */
export const OPEN_OBJECTS_MAX = 1024;

interface LiveObject {
  readonly queue: ObjectQueue;
  callCount: number;
  isOpen: boolean;
  /** As this owner's last write left it. */
  stored?: StoredObject | undefined;
}

/** The I/O of a generation that this blocker has fenced. */
export class OwnedGeneration {
  readonly claim: Claim;
  readonly #pool: Pool;
  readonly #stamp: Buffer;
  /** Those that are open or in use, the least recently used first. */
  readonly #objects = new Map<number, LiveObject>();
  readonly #wanted = new Map<number, LiveObject>();
  readonly #idle = new Signal();
  /** Whether the objects that are not open are known not to exist. */
  #opensOnlyNew: boolean;
  #callCount = 0;
  #hasEnded = false;

  constructor(pool: Pool, claim: Claim, isNew: boolean) {
    this.claim = claim;
    this.#opensOnlyNew = isNew;
    this.#pool = pool;
    this.#stamp = stampOfClaim(claim);
  }

  /** Refuses further calls, and waits for those under way. */
  async end(): Promise<void> {
    this.#hasEnded = true;
    while (this.#callCount > 0) await this.#idle.wait();
  }

  readonly #checkClaim = sharedRuns(async () => {
    if (!isSameClaim(await readClaim(this.#pool, this.claim.generation), this.claim))
      throw notOwner(this.claim);
  });

  readonly #openWanted = sharedRuns(async () => {
    const wanted = new Map(this.#wanted);
    this.#wanted.clear();
    // With no call under way on an object, nothing can land on it later.
    const closed: number[] = [];
    for (const [index, live] of this.#objects) {
      if (this.#objects.size <= OPEN_OBJECTS_MAX) break;
      if (live.callCount > 0) continue;
      this.#objects.delete(index);
      this.#opensOnlyNew = false;
      closed.push(index);
    }
    await changeOpenObjects(this.#pool, this.claim, [...wanted.keys()], closed);
    for (const live of wanted.values()) live.isOpen = true;
  });

  async #using<T>(index: number, call: (live: LiveObject) => Promise<T>): Promise<T> {
    const live = this.#objects.get(index) ?? { queue: new ObjectQueue(), callCount: 0, isOpen: false };
    this.#objects.delete(index);
    this.#objects.set(index, live);
    live.callCount++;
    this.#callCount++;
    try {
      return await call(live);
    } catch (error) {
      // Under a successor, gc may have freed the base.
      if (hasCode(error, "corrupt")) await this.#checkClaim();
      throw error;
    } finally {
      if (--live.callCount === 0 && !live.isOpen) this.#objects.delete(index);
      if (--this.#callCount === 0) this.#idle.notify();
    }
  }

  /** Reads what the object itself holds, and makes sure that this was still its owner. */
  async #readOwn(
    live: LiveObject,
    object: ObjectRef,
    extents: readonly Extent[],
  ): Promise<Uint8Array | undefined> {
    if (this.#hasEnded) throw notOwner(object);
    // A fence would have stamped an open object. Any other needs a look at the generation.
    const { isOpen } = live;
    const reading = readStored(this.#pool, object, extents);
    if (!isOpen) await settleAll([reading, this.#checkClaim()]);
    const stored = await reading;
    if (stored && stored.stamp.compare(this.#stamp) > 0) throw notOwner(object);
    if (!stored && isOpen) await this.#checkClaim();
    return stored?.states;
  }

  read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    return this.#using(object.index, (live) =>
      live.queue.shared(async () =>
        readUnowned(this.#pool, object, await this.#readOwn(live, object, extents), extents),
      ),
    );
  }

  chunkStates(object: ObjectRef): Promise<Uint8Array> {
    return this.#using(object.index, (live) =>
      live.queue.shared(
        async () => (await this.#readOwn(live, object, [])) ?? new Uint8Array(CHUNKS_PER_OBJECT),
      ),
    );
  }

  write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    return this.#using(object.index, (live) =>
      // A moment later, so that the writes of one message share an operation.
      live.queue.write(object, changes, (take) =>
        Promise.resolve().then(() => this.#write(live, object, take())),
      ),
    );
  }

  /** Opens the object if need be, and reads its header meanwhile. */
  async #prepare(live: LiveObject, object: ObjectRef): Promise<StoredObject | undefined> {
    if (live.isOpen) return readStored(this.#pool, object);
    const reading = this.#opensOnlyNew ? Promise.resolve(undefined) : readStored(this.#pool, object);
    this.#wanted.set(object.index, live);
    await settleAll([this.#openWanted(), reading]);
    return reading;
  }

  async #write(live: LiveObject, object: ObjectRef, changes: readonly Change[]): Promise<void> {
    if (this.#hasEnded) throw notOwner(object);
    const stored = live.stored ?? (await this.#prepare(live, object));
    // A write that fails may have been done.
    live.stored = undefined;
    const written = await writeObject(this.#pool, object, this.#stamp, stored, changes);
    if (!written) throw notOwner(object);
    if (!stored) await this.#checkCreation(object);
    live.stored = written;
  }

  /** A stamp goes with its object, so a straggler can make one anew that gc has removed. */
  async #checkCreation(object: ObjectRef): Promise<void> {
    try {
      await this.#checkClaim();
    } catch (error) {
      this.#hasEnded ||= hasCode(error, "fenced");
      if (hasCode(error, "fenced") && (await isForgotten(this.#pool, object)))
        await this.#pool.write(objectName(object), { remove: true });
      throw error;
    }
  }
}
