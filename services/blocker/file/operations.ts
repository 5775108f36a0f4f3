import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Change, Extent, ObjectId, ObjectRef } from "../../common/contracts/object-store.ts";
import type { ObjectStatus, Space, StoredRecord } from "../../common/contracts/store.ts";
import { type Disk, readFile, removeFile, writeFile } from "./disk.ts";
import { fence, listGenerations, removeGeneration } from "./generations.ts";
import { BLOBS, generationPath, isTemporary, numbersAmong, prepareStore, temporaryPath } from "./layout.ts";
import { readChunkStates, readObject } from "./object-read.ts";
import { pruneObject, statObject } from "./object-sweep.ts";
import { writeObject } from "./object-write.ts";
import { readRecord, swapRecord } from "./records.ts";
import { Reserve } from "./reserve.ts";

/**
 * Ranges of an object as pairs of offset and length; a negative length is a range to zero. The bytes
 * of the others lie one after another in the staging buffer.
 */
export type Spans = Int32Array;

/** The file blocker's work as blocking calls, which each I/O thread has one set of. */
export class Operations {
  readonly #disk: Disk;
  readonly #staging: Buffer;
  readonly #reserve: Reserve;

  constructor(disk: Disk, staging: Buffer) {
    this.#disk = disk;
    this.#staging = staging;
    this.#reserve = new Reserve(disk);
  }

  #unpack(spans: Spans): Change[] {
    const changes: Change[] = [];
    for (let at = 0, staged = 0; at < spans.length; at += 2) {
      const offset = spans[at]!;
      const length = spans[at + 1]!;
      if (length < 0) changes.push({ offset, length: -length });
      else changes.push({ offset, data: this.#staging.subarray(staged, (staged += length)) });
    }
    return changes;
  }

  prepare(): void {
    prepareStore(this.#disk);
    this.#reserve.tryRefill();
  }

  fence(generation: number, epoch: number, attempt?: number): void {
    this.#reserve.spend(() => fence(this.#disk, { generation, epoch, attempt }));
  }

  read(object: ObjectRef, spans: Spans): void {
    readObject(this.#disk, object, this.#unpack(spans) as Extent[]);
  }

  write(object: ObjectRef, spans: Spans): void {
    writeObject(this.#disk, this.#reserve, object, this.#unpack(spans));
  }

  chunkStates(object: ObjectRef): Uint8Array {
    return readChunkStates(this.#disk, object);
  }

  listObjects(generation: number): number[] {
    return numbersAmong(this.#disk.list(generationPath(generation)));
  }

  readRecord(name: string, knownVersion: number): StoredRecord {
    return readRecord(this.#disk, name, knownVersion);
  }

  swapRecord(name: string, expectedVersion: number, data: Uint8Array): boolean {
    return swapRecord(this.#disk, this.#reserve, name, expectedVersion, data);
  }

  writeBlob(name: string, data: Uint8Array): void {
    this.#reserve.refill();
    // Never in place: a first try that is still under way elsewhere must not harm the one that counted.
    const temporary = temporaryPath(`${BLOBS}/${name}`);
    writeFile(this.#disk, temporary, data);
    if (!this.#disk.rename(temporary, `${BLOBS}/${name}`))
      throw new ArchipelagoError("fenced", `gc has taken the unfinished blob ${name}`);
    this.#disk.syncDirectory(BLOBS);
  }

  readBlob(name: string, offset: number, length: number | undefined): Uint8Array {
    const data = readFile(this.#disk, `${BLOBS}/${name}`, offset, length);
    if (data && data.length >= (length ?? 0)) return data;
    throw new ArchipelagoError(
      "corrupt",
      `${this.#disk.location}/${BLOBS}/${name} is ${data ? "cut short" : "missing"}`,
    );
  }

  listBlobs(): string[] {
    // One that a crash left unfinished is listed under its name, and goes with it.
    return [...new Set(this.#disk.list(BLOBS)?.map((file) => file.split(".")[0]!))];
  }

  removeBlob(name: string): number {
    const path = `${BLOBS}/${name}`;
    if (this.#disk.exists(path)) return removeFile(this.#disk, path);
    const unfinished = (this.#disk.list(BLOBS) ?? []).filter(
      (file) => isTemporary(file) && file.startsWith(`${name}.`),
    );
    return unfinished.reduce((sum, file) => sum + removeFile(this.#disk, `${BLOBS}/${file}`), 0);
  }

  listGenerations(): number[] {
    return listGenerations(this.#disk);
  }

  statObject(object: ObjectId, live: boolean): ObjectStatus | undefined {
    return statObject(this.#disk, object, live);
  }

  prune(object: ObjectId, keep: bigint): number {
    return this.#reserve.spend(() => pruneObject(this.#disk, object, keep));
  }

  removeGeneration(generation: number): number {
    const freedBytes = this.#reserve.spend(() => removeGeneration(this.#disk, generation));
    this.#reserve.tryRefill();
    return freedBytes;
  }

  space(): Space {
    return this.#disk.space();
  }
}

export type OperationName = keyof Operations;

export function perform(operations: Operations, name: OperationName, args: unknown[]): unknown {
  return (operations[name] as (...args: unknown[]) => unknown).apply(operations, args);
}
