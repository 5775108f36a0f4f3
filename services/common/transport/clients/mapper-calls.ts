import { LRUCache } from "lru-cache";
import type { Difference } from "../../contracts/block-device.ts";
import { bufferOf } from "../../contracts/bytes.ts";
import { decodeSources, encodeSources } from "../../contracts/chunk-sources.ts";
import { hasCode } from "../../contracts/errors.ts";
import type {
  Entry,
  MapLeaf,
  Mapper,
  Ownership,
  PageRef,
  Sealed,
  SealRequest,
  Seen,
  SnapshotEntry,
  CatalogExcerpt,
  VolumeEntry,
  YieldAnswer,
} from "../../contracts/mapper.ts";
import type {
  MapperAnswer as AnswerMessage,
  MapperCall as CallMessage,
} from "../generated/archipelago/v1/mapper.ts";
import type { Peers } from "../streams/peers.ts";
import { done, type Handlers } from "../streams/responder.ts";
import type { Session } from "../streams/session.ts";
import type { ValueOf } from "../streams/wire.ts";
import { refused } from "./object-calls.ts";
import { untilAnswered } from "./persistence.ts";

export type MapperCall = NonNullable<CallMessage["body"]>;
export type MapperAnswer = NonNullable<AnswerMessage["body"]>;
export type MapperSession = Session<MapperCall, MapperAnswer>;

/** 64 GiB of volumes. Pages never change, so they need no invalidation. */
const LEAVES_CACHED = 128;

function given<T>(part: T | undefined): T {
  if (part === undefined) throw refused("lacks a required part");
  return part;
}

export function mapperHandlers(mapper: Mapper): Handlers<MapperCall, MapperAnswer> {
  return {
    async survey({ ids }) {
      const { entries, drainedNodes } = await mapper.readEntries(ids?.values);
      return { entries: entries.map((entry) => JSON.stringify(entry)), drainedNodes };
    },
    lookup: async (name) => JSON.stringify(await mapper.lookup(name)),
    async mapLeaf({ root, leafIndex }) {
      const leaf = await mapper.mapLeaf(given(root), leafIndex);
      return { objects: leaf.map((sources) => (sources ? encodeSources(sources) : Buffer.alloc(0))) };
    },
    differences: async ({ fromId, toId, offset, length, countMax }) => ({
      runs: await mapper.differences(fromId, toId, offset, length, countMax),
    }),
    askToYield: ({ holder, id, toPartner }) => mapper.askToYield(holder, id, toPartner),
    own: async ({ volume, ownership }) =>
      JSON.stringify(await mapper.own(given(volume), JSON.parse(ownership) as Ownership)),
    async seal({ volume: seen, ...request }) {
      const { volume, snapshot } = await mapper.seal(given(seen), request);
      return { volume: JSON.stringify(volume), snapshot: snapshot && JSON.stringify(snapshot) };
    },
    rollback: ({ volume, snapshotId }) => done(mapper.rollback(given(volume), snapshotId)),
    remove: (entry) => done(mapper.remove(entry)),
  };
}

/** Any mapperd that answers. Every call may be repeated, since each change names the revision it is for. */
export class RemoteMapper implements Mapper {
  readonly #peers: Peers<MapperSession>;
  readonly #key: number;
  readonly #leaves = new LRUCache<string, Promise<MapLeaf>>({ max: LEAVES_CACHED });

  /** Callers with different keys spread over the mapperds. */
  constructor(peers: Peers<MapperSession>, key: number) {
    this.#peers = peers;
    this.#key = key;
  }

  #call<Name extends MapperCall["$case"]>(
    name: Name,
    value: ValueOf<MapperCall, Name>,
  ): Promise<ValueOf<MapperAnswer, Name>> {
    return untilAnswered<MapperSession, unknown>(this.#peers, this.#key, (session) =>
      session.call(name, value),
    ) as Promise<never>;
  }

  async readEntries(ids?: readonly number[]): Promise<CatalogExcerpt> {
    const { entries, drainedNodes } = await this.#call("survey", { ids: ids && { values: [...ids] } });
    return { entries: entries.map((entry) => JSON.parse(entry) as Entry), drainedNodes };
  }

  async lookup(name: string): Promise<Entry> {
    return JSON.parse(await this.#call("lookup", name)) as Entry;
  }

  mapLeaf(root: PageRef, leafIndex: number): Promise<MapLeaf> {
    const key = `${root.epoch}-${root.pack}-${root.offset}-${leafIndex}`;
    let leaf = this.#leaves.get(key);
    if (!leaf) {
      leaf = this.#call("mapLeaf", { root, leafIndex }).then(({ objects }) =>
        objects.map((bytes) => (bytes.length > 0 ? decodeSources(bufferOf(bytes)) : undefined)),
      );
      this.#leaves.set(key, leaf);
      leaf.catch(() => this.#leaves.delete(key));
    }
    return leaf;
  }

  async differences(
    fromId: number,
    toId: number,
    offset: number,
    length: number,
    countMax: number,
  ): Promise<Difference[]> {
    return (await this.#call("differences", { fromId, toId, offset, length, countMax })).runs;
  }

  async askToYield(holder: string, id: number, toPartner: boolean): Promise<YieldAnswer> {
    return (await this.#call("askToYield", { holder, id, toPartner })) as YieldAnswer;
  }

  async own(volume: Seen, ownership: Ownership): Promise<VolumeEntry> {
    return JSON.parse(
      await this.#call("own", { volume, ownership: JSON.stringify(ownership) }),
    ) as VolumeEntry;
  }

  async seal(seen: Seen, request: SealRequest): Promise<Sealed> {
    const { volume, snapshot } = await this.#call("seal", { ...request, volume: seen });
    return {
      volume: JSON.parse(volume) as VolumeEntry,
      snapshot: snapshot ? (JSON.parse(snapshot) as SnapshotEntry) : undefined,
    };
  }

  async rollback(volume: Seen, snapshotId: number): Promise<void> {
    await this.#call("rollback", { volume, snapshotId });
  }

  async remove(entry: Seen): Promise<void> {
    await this.#call("remove", entry).catch((error: unknown) => {
      // The caller has just seen it, so this is a repetition of a call that worked, or as good as one.
      if (!hasCode(error, "not-found")) throw error;
    });
  }
}
