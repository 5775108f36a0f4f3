import { OptionReply, STRING_BYTES_MAX } from "../../common/contracts/nbd.ts";

/** Refuses one option; the handshake goes on. */
export class OptionRefusal extends Error {
  readonly reply: number;

  constructor(reply: number, message: string) {
    super(message);
    this.reply = reply;
  }
}

/** Reads the fields of an option's data in order, and refuses data that does not match them. */
export class OptionFields {
  readonly #data: Buffer;
  #position = 0;

  constructor(data: Buffer) {
    this.#data = data;
  }

  uint16(): number {
    return this.#take(2).readUInt16BE();
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  /** A string behind its 32-bit length. */
  string(): string {
    const bytes = this.#take(this.uint32());
    if (bytes.length <= STRING_BYTES_MAX) return bytes.toString();
    throw new OptionRefusal(OptionReply.tooBig, `names and queries have at most ${STRING_BYTES_MAX} bytes`);
  }

  /** `count` is the client's claim, so nothing is allocated by it. */
  list<Item>(count: number, readItem: () => Item): Item[] {
    const items: Item[] = [];
    while (items.length < count) items.push(readItem());
    return items;
  }

  expectEnd(): void {
    if (this.#position === this.#data.length) return;
    throw new OptionRefusal(OptionReply.invalid, "the option's data is longer than its fields");
  }

  #take(length: number): Buffer {
    if (length > this.#data.length - this.#position) {
      throw new OptionRefusal(OptionReply.invalid, "the option's data is shorter than its fields");
    }
    return this.#data.subarray(this.#position, (this.#position += length));
  }
}

export function uint16(value: number): Buffer {
  const field = Buffer.alloc(2);
  field.writeUInt16BE(value);
  return field;
}

export function uint32(value: number): Buffer {
  const field = Buffer.alloc(4);
  field.writeUInt32BE(value);
  return field;
}

export function uint64(value: number | bigint): Buffer {
  const field = Buffer.alloc(8);
  field.writeBigUInt64BE(BigInt(value));
  return field;
}

/** `text`, cut between characters to the protocol's limit, and without the NULs that it forbids. */
export function messageField(text: string): Buffer {
  const field = Buffer.alloc(STRING_BYTES_MAX);
  return field.subarray(0, field.write(text.replaceAll("\0", "\\0")));
}
