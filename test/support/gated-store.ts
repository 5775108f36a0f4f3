import type { Change, Extent, ObjectRef, ObjectStore } from "../../services/common/contracts/object-store.ts";

type Gated = "read" | "write";

/** A layer that can fail calls, and hold the answers to reads and writes that the store has carried out. */
export class GatedStore implements ObjectStore {
  readonly calls: Record<Gated, { object: ObjectRef; changes: readonly Change[] }[]> = {
    read: [],
    write: [],
  };
  failure: Error | undefined;
  readonly #store: ObjectStore;
  readonly #held: Partial<Record<Gated, (() => void)[]>> = {};

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  hold(kind: Gated): void {
    this.#held[kind] = [];
  }

  heldCount(kind: Gated): number {
    return this.#held[kind]?.length ?? 0;
  }

  /** Lets the held answers go, and holds no more. */
  release(kind: Gated): void {
    this.#held[kind]?.forEach((answer) => answer());
    delete this.#held[kind];
  }

  async #pass(kind: Gated, object: ObjectRef, changes: readonly Change[], call: () => Promise<void>) {
    this.calls[kind].push({ object, changes });
    if (this.failure && kind === "write") throw this.failure;
    await call();
    const held = this.#held[kind];
    if (held) await new Promise<void>((resolve) => held.push(resolve));
  }

  read = (object: ObjectRef, extents: readonly Extent[]) =>
    this.#pass("read", object, extents, () => this.#store.read(object, extents));
  write = (object: ObjectRef, changes: readonly Change[]) =>
    this.#pass("write", object, changes, () => this.#store.write(object, changes));
  fence: ObjectStore["fence"] = (...args) => this.#store.fence(...args);
  flush: ObjectStore["flush"] = (...args) => this.#store.flush(...args);
  chunkStates: ObjectStore["chunkStates"] = (...args) => this.#store.chunkStates(...args);
  listObjects: ObjectStore["listObjects"] = (...args) => this.#store.listObjects(...args);
}
