import type { StoreStats } from "../../common/contracts/admin.ts";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import {
  type Change,
  dataBytesOf,
  type Extent,
  type FenceOptions,
  FROZEN,
  type ObjectId,
  type ObjectRef,
} from "../../common/contracts/object-store.ts";
import type { ObjectStatus, Space, StoredRecord } from "../../common/contracts/store.ts";
import type { Blocker, PoolLocation } from "../blocker.ts";
import { StoreCounters } from "../store-counters.ts";
import { Admission } from "./admission.ts";
import { readBlob, removeBlob, writeBlob } from "./blobs.ts";
import { CephPool } from "./ceph-pool.ts";
import { type CephAccess, Connection } from "./connection.ts";
import { listGenerations, listObjects } from "./generations.ts";
import { BLOBS, prepareStore } from "./layout.ts";
import { thisProcess } from "./local-process.ts";
import { pruneObject, removeGeneration, statObject } from "./object-sweep.ts";
import { Owners } from "./owners.ts";
import { listKeys } from "./pool.ts";
import { readRecord, swapRecord } from "./records.ts";
import { StoreHold } from "./store-hold.ts";
import { readFrozen } from "./stored-object.ts";

/** Stores objects in one namespace of a Ceph pool. Several processes may share one. */
export class RadosBlocker implements Blocker {
  readonly #pool: CephPool;
  readonly #owners: Owners;
  /** The pool bounds what librados holds. This bounds the buffers for joining extents and copying up. */
  readonly #transfers = new Admission();
  readonly #counters = new StoreCounters();
  #hold: StoreHold | undefined;

  /** The namespace is made a store if it is not one. */
  static async open(location: PoolLocation, access: CephAccess): Promise<RadosBlocker> {
    return RadosBlocker.on(new CephPool(await Connection.open(location, access)));
  }

  static async on(pool: CephPool): Promise<RadosBlocker> {
    try {
      await prepareStore(pool);
    } catch (error) {
      await pool.close();
      throw error;
    }
    return new RadosBlocker(pool);
  }

  private constructor(pool: CephPool) {
    this.#pool = pool;
    this.#owners = new Owners(pool);
  }

  stats(): StoreStats {
    return this.#counters.stats;
  }

  identity(): Promise<string> {
    return Promise.resolve(this.#pool.identity);
  }

  async hold(kind: "shared" | "exclusive", self = thisProcess()): Promise<void> {
    const hold = new StoreHold(this.#pool, kind, self);
    await hold.take((error) => this.#pool.refuse(error));
    this.#hold = hold;
  }

  async close(): Promise<void> {
    // If this fails, the next holder finds out that this one is gone.
    await this.#hold?.release().catch(() => undefined);
    await this.#pool.close();
  }

  #counted<T>(work: Promise<T>): Promise<T> {
    return this.#counters.countingErrors(work);
  }

  #transfer<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    return this.#counted(this.#transfers.run(bytes, work));
  }

  fence(generation: number, epoch: number, options?: FenceOptions): Promise<void> {
    return this.#counted(this.#owners.fence({ generation, epoch, attempt: options?.attempt ?? 0 }));
  }

  async read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    const bytes = dataBytesOf(extents);
    await this.#transfer(bytes, () =>
      object.epoch === FROZEN
        ? readFrozen(this.#pool, object, extents)
        : this.#owners.of(object).read(object, extents),
    );
    this.#counters.noteRead(bytes);
  }

  async write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    const bytes = dataBytesOf(changes);
    // A change may copy up a chunk at each of its ends.
    const copyUpBytes = object.base ? Math.min(OBJECT_BYTES, 2 * changes.length * CHUNK_BYTES) : 0;
    await this.#transfer(bytes + copyUpBytes, () => this.#owners.of(object).write(object, changes));
    this.#counters.noteWrite(bytes);
  }

  /** Every answered write is durable already. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  chunkStates(object: ObjectRef): Promise<Uint8Array> {
    return this.#transfer(0, () => this.#owners.of(object).chunkStates(object));
  }

  listObjects(generation: number): Promise<number[]> {
    return this.#counted(listObjects(this.#pool, generation));
  }

  readRecord(name: string, knownVersion: number): Promise<StoredRecord> {
    return this.#counted(readRecord(this.#pool, name, knownVersion));
  }

  swapRecord(name: string, expectedVersion: number, data: Uint8Array): Promise<boolean> {
    return this.#counted(swapRecord(this.#pool, name, expectedVersion, data));
  }

  writeBlob(name: string, data: Uint8Array): Promise<void> {
    return this.#counted(writeBlob(this.#pool, name, data));
  }

  readBlob(name: string, offset: number, length?: number): Promise<Uint8Array> {
    return this.#counted(readBlob(this.#pool, name, offset, length));
  }

  listBlobs(): Promise<string[]> {
    return this.#counted(listKeys(this.#pool, BLOBS));
  }

  removeBlob(name: string): Promise<number> {
    return this.#counted(removeBlob(this.#pool, name));
  }

  listGenerations(): Promise<number[]> {
    return this.#counted(listGenerations(this.#pool));
  }

  statObject(object: ObjectId): Promise<ObjectStatus | undefined> {
    return this.#counted(statObject(this.#pool, object));
  }

  prune(object: ObjectId, keep: bigint): Promise<number> {
    return this.#counted(pruneObject(this.#pool, object, keep));
  }

  removeGeneration(generation: number): Promise<number> {
    this.#owners.forget(generation);
    return this.#counted(removeGeneration(this.#pool, generation));
  }

  space(): Promise<Space> {
    return this.#counted(this.#pool.space());
  }
}
