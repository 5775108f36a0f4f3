import { BinaryReader } from "@bufbuild/protobuf/wire";

// The generated code reads and writes through these two. The library's own writer copies a payload again
// at each level of nesting and each time that its buffer grows, and both go through BigInt for 64 bits.

const BUFFER_BYTES_MIN = 64 * 1024;
const SPARE_BUFFERS_MAX = 8;
/** A varint may be longer than it need be, so a length can be filled in afterwards without moving anything. */
const LENGTH_BYTES = 4;
const VARINT_BYTES_MAX = 10;

const spareBuffers: Buffer[] = [];

/** Says that a message from `BatchWriter` has been copied or sent, so that its memory can hold another. */
export function recycle(message: Buffer): void {
  if (spareBuffers.length < SPARE_BUFFERS_MAX) spareBuffers.push(Buffer.from(message.buffer));
}

/** Writes one protobuf message, with the field types that the streams use. */
export class BatchWriter {
  #buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES_MIN);
  #end = 0;
  readonly #openAt: number[] = [];

  #makeRoom(bytes: number): void {
    if (this.#end + bytes <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(
      Math.max(2 * this.#buffer.length, this.#end + bytes + BUFFER_BYTES_MIN),
    );
    this.#buffer.copy(larger, 0, 0, this.#end);
    this.#buffer = larger;
  }

  uint64(value: number): this {
    this.#makeRoom(VARINT_BYTES_MAX);
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.#buffer[this.#end++] = (rest % 0x80) | 0x80;
    this.#buffer[this.#end++] = rest;
    return this;
  }

  uint32(value: number): this {
    return this.uint64(value);
  }

  bool(value: boolean): this {
    return this.uint64(Number(value));
  }

  double(value: number): this {
    this.#makeRoom(8);
    this.#end = this.#buffer.writeDoubleLE(value, this.#end);
    return this;
  }

  bytes(value: Uint8Array): this {
    this.uint64(value.length).#makeRoom(value.length);
    this.#buffer.set(value, this.#end);
    this.#end += value.length;
    return this;
  }

  string(value: string): this {
    return this.bytes(Buffer.from(value));
  }

  /** Starts a nested message. */
  fork(): this {
    this.#makeRoom(LENGTH_BYTES);
    this.#openAt.push((this.#end += LENGTH_BYTES));
    return this;
  }

  join(): this {
    const start = this.#openAt.pop()!;
    const length = this.#end - start;
    if (length >= 2 ** (7 * LENGTH_BYTES))
      throw new RangeError(`a message of ${length} bytes is too long to send`);
    for (let at = 0; at < LENGTH_BYTES; at++) {
      this.#buffer[start - LENGTH_BYTES + at] =
        ((length >>> (7 * at)) & 0x7f) | (at < LENGTH_BYTES - 1 ? 0x80 : 0);
    }
    return this;
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#end);
  }
}

export class BatchReader extends BinaryReader {
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    super(bytes);
    this.#bytes = bytes;
  }

  /** A number, which the generated code makes of it anyway. */
  override uint64(): bigint {
    let value = 0;
    for (let scale = 1; this.pos < this.len; scale *= 0x80) {
      const byte = this.#bytes[this.pos++]!;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value as unknown as bigint;
    }
    throw new RangeError("the message ends inside a number");
  }
}
