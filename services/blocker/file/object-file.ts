import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { BUCKET_BYTES, CHUNK_BYTES, OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
import { HEADER_BYTES, headerOf, statesIn } from "../object-header.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { objectPath } from "./layout.ts";

/** One chunk in, so that chunks line up with the clusters of any filesystem. */
const DATA_AT = CHUNK_BYTES;

/** One object's open file: a header with the chunk states, then the sparse data. */
export class ObjectFile {
  readonly id: ObjectId;
  readonly file: DiskFile;
  readonly #disk: Disk;

  static open(disk: Disk, id: ObjectId, mode: "read" | "write" | "create"): ObjectFile | undefined {
    const file = disk.open(objectPath(id), mode);
    return file && new ObjectFile(disk, id, file);
  }

  constructor(disk: Disk, id: ObjectId, file: DiskFile) {
    this.#disk = disk;
    this.id = id;
    this.file = file;
  }

  get #where(): string {
    return `${this.#disk.location}/${objectPath(this.id)}`;
  }

  /** `undefined` until a first write has got as far as the header. */
  readStates(): Uint8Array | undefined {
    const header = new Uint8Array(HEADER_BYTES);
    this.file.read(header, 0);
    if (header.every((byte) => byte === 0)) return undefined;
    const states = statesIn(header, this.id, this.#where);
    if (!states)
      throw new ArchipelagoError("corrupt", `${this.#where} holds another object than its name says`);
    return states;
  }

  writeStates(states: Uint8Array): void {
    this.file.write(headerOf(this.id, states), 0);
  }

  /** Gives a new file its full length, so that a shorter one is known to be damaged. */
  extend(): void {
    this.file.resize(DATA_AT + OBJECT_BYTES);
  }

  checkLength(): void {
    if (this.file.status().sizeBytes < DATA_AT + OBJECT_BYTES) throw this.#cutShort();
  }

  read(target: Uint8Array, offset: number): void {
    if (this.file.read(target, DATA_AT + offset) < target.length) throw this.#cutShort();
  }

  write(source: Uint8Array, offset: number): void {
    this.file.write(source, DATA_AT + offset);
  }

  punch(offset: number, length: number): void {
    this.file.punch(DATA_AT + offset, length);
  }

  /**
   * After a failed sync the kernel counts the pages as clean, and the next sync would succeed without
   * them. Callers write their data again; the header, which they would take as stored if the
   * kernel has kept it, is dirtied here.
   */
  sync(): void {
    try {
      this.file.sync();
    } catch (error) {
      const states = this.readStates();
      if (states) this.writeStates(states);
      throw error;
    }
  }

  dataBytes(): number {
    return Math.max(0, this.file.status().allocatedBytes - BUCKET_BYTES);
  }

  close(): void {
    this.file.close();
  }

  #cutShort(): ArchipelagoError {
    return new ArchipelagoError("corrupt", `${this.#where} is cut short`);
  }
}
