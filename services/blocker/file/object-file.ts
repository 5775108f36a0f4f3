import { ArchipelagoError } from "../../common/errors.ts";
import { decodeFrame, encodeFrame, type Format, FRAME_OVERHEAD_BYTES } from "../../common/frame.ts";
import { BUCKET_BYTES, CHUNK_BYTES, CHUNKS_PER_OBJECT, OBJECT_BYTES } from "../../common/geometry.ts";
import type { ObjectId } from "../../common/object-store.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { objectPath } from "./layout.ts";

const OBJECT_FORMAT: Format = { magic: "ARCHOBJT", version: 1, title: "object header" };

const INDEX_AT = 8;
const STATES_AT = 12;
/** Less than a sector, so that a disk writes all of it or none. */
const HEADER_BYTES = FRAME_OVERHEAD_BYTES + STATES_AT + CHUNKS_PER_OBJECT;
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
    const body = decodeFrame(OBJECT_FORMAT, header, this.#where);
    if (body.readUIntLE(0, 6) !== this.id.generation || body.readUInt32LE(INDEX_AT) !== this.id.index) {
      throw new ArchipelagoError("corrupt", `${this.#where} holds another object than its name says`);
    }
    return Uint8Array.from(body.subarray(STATES_AT));
  }

  writeStates(states: Uint8Array): void {
    const body = Buffer.alloc(STATES_AT + CHUNKS_PER_OBJECT);
    body.writeUIntLE(this.id.generation, 0, 6);
    body.writeUInt32LE(this.id.index, INDEX_AT);
    body.set(states, STATES_AT);
    this.file.write(encodeFrame(OBJECT_FORMAT, body), 0);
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
