import type { CacheStats } from "../../contracts/admin.ts";
import { bufferOf } from "../../contracts/bytes.ts";
import { BUCKET_BYTES } from "../../contracts/geometry.ts";
import type {
  BucketSet,
  CacheSetup,
  DirtyStatus,
  Mirror,
  MirrorReceipt,
  ObjectCache,
} from "../../contracts/object-cache.ts";
import type { ObjectRef, Owner } from "../../contracts/object-store.ts";
import type {
  CacheAnswer as AnswerMessage,
  CacheCall as CallMessage,
  DirtyBuckets,
  ShardDescription,
} from "../generated/archipelago/v1/cache.ts";
import { done, type Handlers } from "../streams/responder.ts";
import type { Session } from "../streams/session.ts";
import {
  changesOf,
  checkRange,
  extentsFor,
  fromName,
  objectHandlers,
  refused,
  RemoteObjects,
  toName,
} from "./object-calls.ts";

export type CacheCall = NonNullable<CallMessage["body"]>;
export type CacheAnswer = NonNullable<AnswerMessage["body"]>;

export interface ServedCache extends ObjectCache {
  readonly mirror: Mirror;
  stats(): CacheStats;
}

const NOTHING = {};

function bucketSetOf({ index, bits }: DirtyBuckets): BucketSet {
  return { index, bits: bufferOf(bits) };
}

export function cacheHandlers(
  cache: ServedCache,
  describe: () => Omit<ShardDescription, keyof CacheStats>,
): Handlers<CacheCall, CacheAnswer> {
  return {
    ...objectHandlers(cache),
    // Hits are answered without a promise.
    read(call) {
      const object = fromName(call.object);
      const { data, extents } = extentsFor(call);
      const isHit = extents.length === 1 && cache.tryRead(object, extents[0]!.offset, data, 0, data.length);
      return isHit ? data : cache.read(object, extents).then(() => data);
    },
    write(call) {
      const object = fromName(call.object);
      const changes = changesOf(call);
      const only = changes.length === 1 ? changes[0] : undefined;
      const isDone =
        only && "data" in only && cache.tryWrite(object, only.offset, only.data, 0, only.data.length);
      return isDone ? NOTHING : done(cache.write(object, changes));
    },
    fence({ owner, ...setup }) {
      const { generation, epoch, volume } = fromName(owner);
      return done(cache.fence(generation, epoch, { ...setup, volume }));
    },
    readAhead({ object, offset, length }) {
      checkRange(offset, length);
      return done(cache.readAhead(fromName(object), offset, length));
    },
    flush: (owner) => done(cache.flush(owner)),
    flushObject: (object) => done(cache.flush(object, object.index)),
    freeze: (owner) => done(cache.freeze(owner)),
    discard: (owner) => done(cache.discard(owner)),
    dirtyStatuses: async () => ({ generations: await cache.dirtyStatuses() }),
    follow: ({ owner, since, dirty }) =>
      done(cache.mirror.follow(fromName(owner), since, dirty.map(bucketSetOf))),
    put({ object, offset, data }) {
      checkRange(offset, data.length);
      if (offset % BUCKET_BYTES !== 0 || data.length % BUCKET_BYTES !== 0)
        throw refused("has a part of a bucket");
      return cache.mirror.put(fromName(object), offset, bufferOf(data));
    },
    keepOnly({ owner, dirty }) {
      if (!dirty) throw refused("names no buckets");
      return done(cache.mirror.keepOnly(fromName(owner), bucketSetOf(dirty)));
    },
    describe: () => ({ ...cache.stats(), ...describe() }),
  };
}

/** A shard of a cached, over one stream, and so with one pool behind it. */
export class RemoteCache extends RemoteObjects implements ObjectCache, Mirror {
  readonly #session: Session<CacheCall, CacheAnswer>;

  constructor(session: Session<CacheCall, CacheAnswer>) {
    super(session);
    this.#session = session;
  }

  tryRead(): boolean {
    return false;
  }

  tryWrite(): boolean {
    return false;
  }

  async fence(generation: number, epoch: number, setup: CacheSetup = {}): Promise<void> {
    await this.#session.call("fence", {
      ...setup,
      mirror: setup.mirror,
      owner: toName({ generation, epoch, volume: setup.volume }),
    });
  }

  async readAhead(object: ObjectRef, offset: number, length: number): Promise<void> {
    await this.#session.call("readAhead", { object: toName(object), offset, length });
  }

  async flush({ generation, epoch }: Owner, index?: number): Promise<void> {
    await this.#session.call(
      index === undefined ? "flush" : "flushObject",
      toName({ generation, epoch, index }),
    );
  }

  async freeze(owner: Owner): Promise<void> {
    await this.#session.call("freeze", toName(owner));
  }

  async discard(owner: Owner): Promise<void> {
    await this.#session.call("discard", toName(owner));
  }

  async dirtyStatuses(): Promise<DirtyStatus[]> {
    return (await this.#session.call("dirtyStatuses", {})).generations;
  }

  async follow(owner: Owner, since: number, dirty: readonly BucketSet[]): Promise<void> {
    await this.#session.call("follow", { owner: toName(owner), since, dirty: [...dirty] });
  }

  put(object: ObjectRef, offset: number, data: Buffer): Promise<MirrorReceipt> {
    return this.#session.call("put", { object: toName(object), offset, data }, data.length);
  }

  async keepOnly(owner: Owner, dirty: BucketSet): Promise<void> {
    await this.#session.call("keepOnly", { owner: toName(owner), dirty });
  }

  describe(): Promise<ShardDescription> {
    return this.#session.call("describe", {});
  }
}
