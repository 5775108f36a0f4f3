import {
  type Change,
  type Extent,
  type FenceOptions,
  FROZEN,
  type ObjectId,
  type ObjectRef,
} from "../../contracts/object-store.ts";
import type { ObjectStatus, Space, Store, StoredRecord } from "../../contracts/store.ts";

/** The catalog and the maps go one way, so that one node has their directories' locks. */
const METADATA = 0;

/** A store that passes each call to one of several others. A subclass says to which. */
export abstract class RoutedStore implements Store {
  abstract fence(generation: number, epoch: number, options?: FenceOptions): Promise<void>;
  /** For a call that must go where its generation was fenced. */
  protected abstract viaFenced<T>(
    object: ObjectRef,
    call: (store: Store, object: ObjectRef) => Promise<T>,
  ): Promise<T>;
  /** For a call that any store can take. Those about one `subject`, a generation or the metadata, are best kept together. */
  protected abstract viaAny<T>(subject: number, call: (store: Store) => Promise<T>): Promise<T>;

  read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    if (object.epoch === FROZEN)
      return this.viaAny(object.generation, (store) => store.read(object, extents));
    return this.viaFenced(object, (store, fenced) => store.read(fenced, extents));
  }

  write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    return this.viaFenced(object, (store, fenced) => store.write(fenced, changes));
  }

  /** Every answered write is durable already. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  chunkStates(object: ObjectRef): Promise<Uint8Array> {
    return this.viaFenced(object, (store, fenced) => store.chunkStates(fenced));
  }

  listObjects(generation: number): Promise<number[]> {
    return this.viaAny(generation, (store) => store.listObjects(generation));
  }

  readRecord(name: string, knownVersion: number): Promise<StoredRecord> {
    return this.viaAny(METADATA, (store) => store.readRecord(name, knownVersion));
  }

  swapRecord(name: string, expectedVersion: number, data: Uint8Array): Promise<boolean> {
    return this.viaAny(METADATA, (store) => store.swapRecord(name, expectedVersion, data));
  }

  writeBlob(name: string, data: Uint8Array): Promise<void> {
    return this.viaAny(METADATA, (store) => store.writeBlob(name, data));
  }

  readBlob(name: string, offset: number, length?: number): Promise<Uint8Array> {
    return this.viaAny(METADATA, (store) => store.readBlob(name, offset, length));
  }

  listBlobs(): Promise<string[]> {
    return this.viaAny(METADATA, (store) => store.listBlobs());
  }

  removeBlob(name: string): Promise<number> {
    return this.viaAny(METADATA, (store) => store.removeBlob(name));
  }

  listGenerations(): Promise<number[]> {
    return this.viaAny(METADATA, (store) => store.listGenerations());
  }

  statObject(object: ObjectId, live: boolean): Promise<ObjectStatus | undefined> {
    return this.viaAny(object.generation, (store) => store.statObject(object, live));
  }

  prune(object: ObjectId, keep: bigint): Promise<number> {
    return this.viaAny(object.generation, (store) => store.prune(object, keep));
  }

  removeGeneration(generation: number): Promise<number> {
    return this.viaAny(generation, (store) => store.removeGeneration(generation));
  }

  space(): Promise<Space> {
    return this.viaAny(METADATA, (store) => store.space());
  }
}
