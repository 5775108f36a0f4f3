import type { ArchipelagoError } from "./errors.ts";
import type { ObjectRef, ObjectStore } from "./object-store.ts";

export interface PoolIdentity {
  /** Random, and different for every pool that starts empty. */
  readonly id: string;
  /** For messages. */
  readonly location: string;
}

export interface DirtyStatus {
  readonly dirtyBytes: number;
  /** Why the store refuses them, if it does. */
  readonly error?: ArchipelagoError | undefined;
}

/** An object store in RAM, in front of another. */
export interface ObjectCache extends ObjectStore {
  readonly pool: PoolIdentity;
  readonly sizeBytes: number;
  /** Whether a write is answered before it is durable. */
  readonly writesBack: boolean;

  /** `read` and `write` for when no waiting is needed. They return false otherwise, and never throw. */
  tryRead(object: ObjectRef, offset: number, target: Buffer, start: number, length: number): boolean;
  tryWrite(object: ObjectRef, offset: number, source: Buffer, start: number, length: number): boolean;

  dirtyStatus(generation: number): DirtyStatus;
  dirtyGenerations(): number[];
  /** The owner has flushed a generation and the catalog has frozen it: its buckets now serve every reader. */
  freeze(generation: number): void;
  /** Drops a generation that nothing refers to any more, dirty data included. */
  discard(generation: number): void;
}
