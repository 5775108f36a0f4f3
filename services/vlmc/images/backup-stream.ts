import { createHash } from "node:crypto";
import { z } from "zod";
import type { Backup } from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import {
  decodeFrame,
  encodeFrame,
  encodeJsonFrame,
  type Format,
  FRAME_HEADER_BYTES,
  peekFrame,
} from "../../common/contracts/frame.ts";
import type { Change } from "../../common/contracts/object-store.ts";

const HEADER: Format = { magic: "ARCHSEND", version: 1, title: "header" };
const DATA: Format = { magic: "ARCHDATA", version: 1, title: "data" };
const ZERO: Format = { magic: "ARCHZERO", version: 1, title: "range of zeros" };
/** Its body is the SHA-256 of all before it, which also notices whole frames that are missing or out of place. */
const END: Format = { magic: "ARCHDONE", version: 1, title: "end" };

const NUMBER_BYTES = 8;
const FRAME_BYTES_MAX = 1024 * 1024 + 64;

const markSchema = z.object({ name: z.string(), identity: z.string() });
const headerSchema = z.object({
  snapshot: markSchema,
  base: markSchema.optional(),
  sizeBytes: z.int().positive(),
});

function numberField(value: number): Buffer {
  const field = Buffer.alloc(NUMBER_BYTES);
  field.writeBigUInt64LE(BigInt(value));
  return field;
}

export async function* encodeBackup({ snapshot, base, sizeBytes, changes }: Backup): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  const hashed = (frame: Buffer): Buffer => (hash.update(frame), frame);
  yield hashed(encodeJsonFrame(HEADER, { snapshot, base, sizeBytes }));
  for await (const change of changes) {
    const [format, rest] = "data" in change ? [DATA, change.data] : [ZERO, numberField(change.length)];
    yield hashed(encodeFrame(format, Buffer.concat([numberField(change.offset), rest])));
  }
  yield encodeFrame(END, hash.digest());
}

function damaged(how: string): ArchipelagoError {
  return new ArchipelagoError("corrupt", `${how}; nothing was changed, so send it again`);
}

class FrameReader {
  readonly #input: AsyncIterator<Buffer>;
  readonly #hash = createHash("sha256");
  #unread: Buffer = Buffer.alloc(0);
  #position = 0;

  constructor(input: AsyncIterable<Buffer>) {
    this.#input = input[Symbol.asyncIterator]();
  }

  /** Of the frames so far. */
  digest(): Buffer {
    return this.#hash.digest();
  }

  async has(count: number): Promise<boolean> {
    const parts = [this.#unread];
    for (let total = this.#unread.length, next; total < count && !(next = await this.#input.next()).done;) {
      parts.push(next.value);
      total += next.value.length;
    }
    if (parts.length > 1) this.#unread = Buffer.concat(parts);
    return this.#unread.length >= count;
  }

  async #need(count: number): Promise<void> {
    if (!(await this.has(count)))
      throw damaged(`the stream is cut short after ${this.#position + this.#unread.length} bytes`);
  }

  async next(...formats: Format[]): Promise<{ format: Format; body: Buffer }> {
    await this.#need(FRAME_HEADER_BYTES);
    const { magic, frameBytes } = peekFrame(this.#unread);
    const format = formats.find((known) => known.magic === magic);
    if (!format && this.#position === 0)
      throw new ArchipelagoError(
        "invalid",
        'the input was not made by "vlmc send"; if it is compressed, unpack it first',
      );
    if (!format || frameBytes > FRAME_BYTES_MAX)
      throw damaged(`the stream is damaged at byte ${this.#position}`);
    await this.#need(frameBytes);
    const frame = this.#unread.subarray(0, frameBytes);
    let body: Buffer;
    try {
      body = decodeFrame(format, frame, `the stream at byte ${this.#position}`);
    } catch (error) {
      throw hasCode(error, "corrupt") ? damaged((error as Error).message) : error;
    }
    if (format !== END) this.#hash.update(frame);
    this.#unread = this.#unread.subarray(frameBytes);
    this.#position += frameBytes;
    return { format, body };
  }
}

function numberAt(body: Buffer, at: number): number {
  const value = at + NUMBER_BYTES <= body.length ? Number(body.readBigUInt64LE(at)) : NaN;
  if (!Number.isSafeInteger(value)) throw damaged("the stream holds a range that no volume has");
  return value;
}

async function* decodeChanges(frames: FrameReader): AsyncGenerator<Change> {
  for (;;) {
    const { format, body } = await frames.next(DATA, ZERO, END);
    if (format === END) {
      if (!body.equals(frames.digest())) throw damaged("the stream does not match its SHA-256");
      if (await frames.has(1))
        throw new ArchipelagoError(
          "invalid",
          "more follows the end of the stream; receive one stream at a time",
        );
      return;
    }
    const offset = numberAt(body, 0);
    yield format === DATA
      ? { offset, data: body.subarray(NUMBER_BYTES) }
      : { offset, length: numberAt(body, NUMBER_BYTES) };
  }
}

/** The changes end without an error only if the whole stream is as it was sent. */
export async function decodeBackup(input: AsyncIterable<Buffer>): Promise<Backup> {
  const frames = new FrameReader(input);
  const { body } = await frames.next(HEADER);
  try {
    return { ...headerSchema.parse(JSON.parse(body.toString())), changes: decodeChanges(frames) };
  } catch {
    throw damaged("the stream's header names no snapshot");
  }
}
