import { objectOf } from "../../common/contracts/chunk-sources.ts";
import { CHUNK_BYTES, CHUNKS_PER_OBJECT, piecesOf } from "../../common/contracts/geometry.ts";
import {
  type Change,
  ChunkState,
  notOwner,
  type ObjectRef,
  type ZeroRange,
} from "../../common/contracts/object-store.ts";
import { inheritedSource } from "../chunk-states.ts";
import { type Disk, withFile } from "./disk.ts";
import { checkEpoch } from "./generations.ts";
import { generationPath } from "./layout.ts";
import type { ObjectFile } from "./object-file.ts";
import { lockAsOwner } from "./object-lock.ts";
import { readFrozen } from "./object-read.ts";
import { DELETION_BYTES, type Reserve } from "./reserve.ts";

const copyUpBuffer = Buffer.alloc(CHUNK_BYTES);

/** One call's changes to a locked object. */
class ObjectUpdate {
  readonly #disk: Disk;
  readonly #object: ObjectRef;
  readonly #file: ObjectFile;
  readonly #stored: Uint8Array | undefined;
  readonly #states: Uint8Array;
  /** Whether a write that failed halfway may have left bytes in chunks that are not owned. */
  readonly #mayHoldDebris: boolean;
  #gainsChunks = false;

  constructor(disk: Disk, object: ObjectRef, file: ObjectFile) {
    this.#disk = disk;
    this.#object = object;
    this.#file = file;
    this.#stored = file.readStates();
    this.#states = this.#stored?.slice() ?? new Uint8Array(CHUNKS_PER_OBJECT);
    this.#mayHoldDebris = this.#stored !== undefined || file.file.status().sizeBytes > 0;
    if (!this.#stored) file.extend();
  }

  copiesUp({ offset, length }: ZeroRange): boolean {
    return [...piecesOf(offset, length, CHUNK_BYTES)].some(
      (piece) => piece.length < CHUNK_BYTES && this.#baseOf(piece.index) !== 0,
    );
  }

  write(offset: number, data: Buffer): void {
    for (const piece of piecesOf(offset, data.length, CHUNK_BYTES)) {
      if (piece.length < CHUNK_BYTES) this.#own(piece.index);
      else this.#markOwned(piece.index);
    }
    this.#file.write(data, offset);
  }

  zero(offset: number, length: number): void {
    for (const piece of piecesOf(offset, length, CHUNK_BYTES)) {
      if (piece.length === CHUNK_BYTES) this.#states[piece.index] = ChunkState.Zero;
      else if (this.#baseOf(piece.index) !== 0) this.#own(piece.index);
    }
    this.#file.punch(offset, length);
  }

  commit(): void {
    const stored = this.#stored;
    if (!stored || this.#states.some((state, chunk) => state !== stored[chunk])) {
      // The header must never be on disk without the length and the data that it speaks of.
      if (!stored || this.#gainsChunks) this.#file.sync();
      // Nor without the file's name, which later writes then need not sync.
      if (!stored) this.#disk.syncDirectory(generationPath(this.#object.generation));
      this.#file.writeStates(this.#states);
    }
    this.#file.sync();
  }

  #baseOf(chunk: number): number {
    return inheritedSource(this.#object, this.#states, chunk);
  }

  /** Gives the file a chunk's present contents. */
  #own(chunk: number): void {
    if (this.#states[chunk] === ChunkState.Owned) return;
    const offset = chunk * CHUNK_BYTES;
    const source = this.#baseOf(chunk);
    if (source !== 0) {
      readFrozen(this.#disk, objectOf(source, this.#object.index), [{ offset, data: copyUpBuffer }]);
      this.#file.write(copyUpBuffer, offset);
    } else if (this.#mayHoldDebris) {
      this.#file.punch(offset, CHUNK_BYTES);
    }
    this.#markOwned(chunk);
  }

  #markOwned(chunk: number): void {
    if (this.#stored?.[chunk] !== ChunkState.Owned) this.#gainsChunks = true;
    this.#states[chunk] = ChunkState.Owned;
  }
}

export function writeObject(
  disk: Disk,
  reserve: Reserve,
  object: ObjectRef,
  changes: readonly Change[],
): void {
  // Even an owned chunk may have holes. Zeroing is how a guest frees space, so it goes ahead on a full store.
  let storesData = changes.some((change) => "data" in change);
  const apply = (file: ObjectFile | undefined): void => {
    if (!file) throw notOwner(object);
    const update = new ObjectUpdate(disk, object, file);
    storesData ||= changes.some((change) => update.copiesUp(change as ZeroRange));
    if (storesData) reserve.refill();
    for (const change of changes) {
      if ("data" in change) update.write(change.offset, change.data);
      else update.zero(change.offset, change.length);
    }
    update.commit();
  };
  reserve.spend(
    () => withFile(lockAsOwner(disk, object, "create"), apply),
    () => (storesData ? Infinity : DELETION_BYTES),
  );
  // A successor that got tired of waiting for the lock has a copy without these changes.
  checkEpoch(disk, object);
}
