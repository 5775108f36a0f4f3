import type { StoreStats } from "../../contracts/admin.ts";
import { bufferOf } from "../../contracts/bytes.ts";
import type { FenceOptions, ObjectId } from "../../contracts/object-store.ts";
import type { ObjectStatus, Space, Store, StoredRecord } from "../../contracts/store.ts";
import type {
  StoreAnswer as AnswerMessage,
  StoreCall as CallMessage,
} from "../generated/archipelago/v1/store.ts";
import { done, type Handlers } from "../streams/responder.ts";
import type { Session } from "../streams/session.ts";
import { fromName, objectHandlers, refused, RemoteObjects, toName } from "./object-calls.ts";

export type StoreCall = NonNullable<CallMessage["body"]>;
export type StoreAnswer = NonNullable<AnswerMessage["body"]>;

const NO_BYTES = Buffer.alloc(0);

/** These become file names, so a peer must not be able to say more than the product would. */
function checked(name: string): string {
  if (!/^[a-z][a-z0-9-]{0,63}$/.test(name)) throw refused("has a malformed name");
  return name;
}

export function storeHandlers(store: Store, stats: () => StoreStats): Handlers<StoreCall, StoreAnswer> {
  return {
    ...objectHandlers(store),
    fence: ({ generation, epoch, attempt, volume }) =>
      done(store.fence(generation, epoch, { attempt, volume })),
    async readRecord({ name, version: known }) {
      const { version, data } = await store.readRecord(checked(name), known);
      return { name, version, data };
    },
    // Copies, since a view would take its whole message along to a thread.
    swapRecord: ({ name, version, data }) =>
      store.swapRecord(checked(name), version, new Uint8Array(data ?? NO_BYTES)),
    writeBlob: ({ name, data }) => done(store.writeBlob(checked(name), new Uint8Array(data ?? NO_BYTES))),
    readBlob: ({ name, offset, length }) => store.readBlob(checked(name), offset, length),
    listBlobs: async () => ({ values: await store.listBlobs() }),
    removeBlob: ({ name }) => store.removeBlob(checked(name)),
    listGenerations: async () => ({ values: await store.listGenerations() }),
    async survey({ object, live }) {
      const found = await store.statObject(fromName(object), live);
      return { states: found?.states ?? NO_BYTES, dataBytes: found?.dataBytes ?? 0 };
    },
    prune: ({ object, keep }) => store.prune(fromName(object), bufferOf(keep).readBigUInt64LE()),
    removeGeneration: ({ generation }) => store.removeGeneration(generation),
    space: () => store.space(),
    describe: stats,
  };
}

/** A blocker or a synapse, over one stream. */
export class RemoteStore extends RemoteObjects implements Store {
  readonly #session: Session<StoreCall, StoreAnswer>;

  constructor(session: Session<StoreCall, StoreAnswer>) {
    super(session);
    this.#session = session;
  }

  get isOpen(): boolean {
    return this.#session.isOpen;
  }

  async fence(generation: number, epoch: number, options?: FenceOptions): Promise<void> {
    await this.#session.call("fence", toName({ ...options, generation, epoch }));
  }

  /** Every answered write is durable already. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  async readRecord(name: string, knownVersion: number): Promise<StoredRecord> {
    const { version, data } = await this.#session.call("readRecord", { name, version: knownVersion });
    return data ? { version, data: new Uint8Array(data) } : { version };
  }

  swapRecord(name: string, expectedVersion: number, data: Uint8Array): Promise<boolean> {
    return this.#session.call("swapRecord", { name, version: expectedVersion, data }, data.length);
  }

  async writeBlob(name: string, data: Uint8Array): Promise<void> {
    await this.#session.call("writeBlob", { name, offset: 0, data }, data.length);
  }

  readBlob(name: string, offset: number, length?: number): Promise<Uint8Array> {
    return this.#session.call("readBlob", { name, offset, length }, 0, length);
  }

  async listBlobs(): Promise<string[]> {
    return (await this.#session.call("listBlobs", {})).values;
  }

  removeBlob(name: string): Promise<number> {
    return this.#session.call("removeBlob", { name, offset: 0 });
  }

  async listGenerations(): Promise<number[]> {
    return (await this.#session.call("listGenerations", {})).values;
  }

  async statObject(object: ObjectId, live: boolean): Promise<ObjectStatus | undefined> {
    const { states, dataBytes } = await this.#session.call("survey", {
      object: toName(object),
      live,
      keep: NO_BYTES,
    });
    return states.length > 0 ? { states: Uint8Array.from(states), dataBytes } : undefined;
  }

  prune(object: ObjectId, chunks: bigint): Promise<number> {
    const keep = Buffer.alloc(8);
    keep.writeBigUInt64LE(chunks);
    return this.#session.call("prune", { object: toName(object), live: false, keep });
  }

  removeGeneration(generation: number): Promise<number> {
    return this.#session.call("removeGeneration", toName({ generation }));
  }

  space(): Promise<Space> {
    return this.#session.call("space", {});
  }

  stats(): Promise<StoreStats> {
    return this.#session.call("describe", {});
  }
}
