/**
 * A raw NBD client that can also send what no real client would. It takes its numbers from the
 * specification and not from the server's code, and it throws on any reply that breaks a rule.
 */
import assert from "node:assert/strict";
import { once } from "node:events";
import { type Socket, connect } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import type { Address } from "../../services/common/contracts/address.ts";

export const OPT = {
  EXPORT_NAME: 1,
  ABORT: 2,
  LIST: 3,
  STARTTLS: 5,
  INFO: 6,
  GO: 7,
  STRUCTURED_REPLY: 8,
  LIST_META_CONTEXT: 9,
  SET_META_CONTEXT: 10,
};
export const REP = {
  ACK: 1,
  SERVER: 2,
  INFO: 3,
  META_CONTEXT: 4,
  ERR_UNSUP: 2 ** 31 + 1,
  ERR_POLICY: 2 ** 31 + 2,
  ERR_INVALID: 2 ** 31 + 3,
  ERR_TLS_REQD: 2 ** 31 + 5,
  ERR_UNKNOWN: 2 ** 31 + 6,
  ERR_TOO_BIG: 2 ** 31 + 9,
};
export const CMD = {
  READ: 0,
  WRITE: 1,
  DISC: 2,
  FLUSH: 3,
  TRIM: 4,
  CACHE: 5,
  WRITE_ZEROES: 6,
  BLOCK_STATUS: 7,
};
export const FLAG = { FUA: 1, NO_HOLE: 2, DF: 4, REQ_ONE: 8, FAST_ZERO: 16 };
export const ERR = { EPERM: 1, EIO: 5, EINVAL: 22, ENOSPC: 28, ENOTSUP: 95 };

export interface NbdRequest {
  readonly type: number;
  readonly flags?: number;
  readonly offset?: number | bigint;
  /** Defaults to the length of `data`. */
  readonly length?: number;
  readonly data?: Buffer;
  readonly cookie?: bigint;
}

export interface NbdReply {
  cookie: bigint;
  /** 0 on success. */
  error: number;
  /** Of a READ. */
  data: Buffer;
  /** Of a BLOCK_STATUS. */
  extents: { length: number; flags: number }[];
  /** The types of its chunks; empty for a simple reply. */
  chunks: number[];
}

export interface OptionReply {
  readonly type: number;
  readonly data: Buffer;
}

export class ConnectionClosed extends Error {}

export function bigEndian(bytes: 2 | 4 | 8, value: number | bigint): Buffer {
  const field = Buffer.alloc(8);
  field.writeBigUInt64BE(BigInt(value));
  return field.subarray(8 - bytes);
}

export function encodeOption(option: number, data: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from("IHAVEOPT"), bigEndian(4, option), bigEndian(4, data.length), data]);
}

/** The data of INFO and GO. */
export function infoData(name: string, wanted: number[] = []): Buffer {
  return Buffer.concat([counted(name), ...[wanted.length, ...wanted].map((value) => bigEndian(2, value))]);
}

/** The data of LIST_META_CONTEXT and SET_META_CONTEXT. */
export function contextData(name: string, queries: string[]): Buffer {
  return Buffer.concat([counted(name), bigEndian(4, queries.length), ...queries.map(counted)]);
}

export function encodeRequest(request: NbdRequest): Buffer {
  return Buffer.concat([
    bigEndian(4, 0x25609513),
    bigEndian(2, request.flags ?? 0),
    bigEndian(2, request.type),
    bigEndian(8, request.cookie ?? 0),
    bigEndian(8, request.offset ?? 0),
    bigEndian(4, request.length ?? request.data?.length ?? 0),
    request.data ?? Buffer.alloc(0),
  ]);
}

function counted(text: string): Buffer {
  return Buffer.concat([bigEndian(4, Buffer.byteLength(text)), Buffer.from(text)]);
}

interface Outstanding {
  readonly request: NbdRequest;
  readonly reply: NbdReply;
  readonly resolve: (reply: NbdReply) => void;
  readonly reject: (error: unknown) => void;
  receivedBytes: number;
}

export class NbdClient {
  /** `pause` and `resume` it to play a client that does not read. */
  readonly socket: Socket;
  readonly closed: Promise<void>;
  sizeBytes = 0;
  exportFlags = 0;
  structured = false;

  #contextId: number | undefined;
  #nextCookie = 0xfedc_ba98_0000_0001n;
  readonly #outstanding = new Map<bigint, Outstanding>();
  #receivingReplies = false;
  readonly #input: Buffer[] = [];
  #inputBytes = 0;
  #isClosed = false;
  #onInput = (): void => {};

  private constructor(socket: Socket) {
    this.socket = socket;
    socket.on("error", () => {});
    socket.on("data", (data: Buffer) => {
      this.#input.push(data);
      this.#inputBytes += data.length;
      this.#onInput();
    });
    this.closed = new Promise((resolve) => {
      socket.on("close", () => {
        this.#isClosed = true;
        this.#onInput();
        resolve();
      });
    });
  }

  /** Only connects: not even the greeting has been read. */
  static async dial(address: Address): Promise<NbdClient> {
    const socket = address.kind === "unix" ? connect(address.path) : connect(address.port, address.host);
    const client = new NbdClient(socket.setNoDelay(true));
    await once(socket, "connect");
    return client;
  }

  /** Ready for options. */
  static async greet(address: Address, clientFlags = 3): Promise<NbdClient> {
    const client = await NbdClient.dial(address);
    assert.deepEqual(await client.receive(18), Buffer.from("NBDMAGICIHAVEOPT\x00\x03"));
    client.socket.write(bigEndian(4, clientFlags));
    return client;
  }

  /** Ready for requests; by default with structured replies and `base:allocation`. */
  static async open(address: Address, name: string, { structured = true } = {}): Promise<NbdClient> {
    const client = await NbdClient.greet(address);
    if (structured) {
      await client.option(OPT.STRUCTURED_REPLY);
      await client.option(OPT.SET_META_CONTEXT, contextData(name, ["base:allocation"]));
    }
    const last = (await client.option(OPT.GO, infoData(name))).at(-1)!;
    if (last.type === REP.ACK) return client;
    client.socket.destroy();
    throw new Error(`the server refused ${name}: ${last.data.toString()}`);
  }

  /** Sends STARTTLS. Use the client that it returns from then on. */
  async startTls(options: ConnectionOptions): Promise<NbdClient> {
    assert.equal((await this.option(OPT.STARTTLS))[0].type, REP.ACK);
    const client = new NbdClient(connectTls({ ...options, socket: this.socket }));
    await once(client.socket, "secureConnect");
    return client;
  }

  /** Every reply to the option, the final one included. */
  option(option: number, data?: Buffer): Promise<OptionReply[]> {
    this.socket.write(encodeOption(option, data));
    return this.optionReplies(option);
  }

  async optionReplies(option: number): Promise<OptionReply[]> {
    for (const replies: OptionReply[] = []; ;) {
      const header = await this.receive(20);
      assert.equal(header.readBigUInt64BE(), 0x3e889045565a9n);
      assert.equal(header.readUInt32BE(8), option);
      const type = header.readUInt32BE(12);
      const data = await this.receive(header.readUInt32BE(16));
      replies.push({ type, data });
      if (option === OPT.STRUCTURED_REPLY && type === REP.ACK) this.structured = true;
      if (option === OPT.SET_META_CONTEXT && type === REP.META_CONTEXT) this.#contextId = data.readUInt32BE();
      if (type === REP.INFO && data.readUInt16BE() === 0) {
        this.sizeBytes = Number(data.readBigUInt64BE(2));
        this.exportFlags = data.readUInt16BE(10);
      }
      if (type === REP.ACK || type > 2 ** 31) return replies;
    }
  }

  /** Resolves on an error reply too; rejects with `ConnectionClosed` if there is no reply. */
  request(request: NbdRequest): Promise<NbdReply> {
    const { bytes, reply } = this.prepare(request);
    this.socket.write(bytes);
    return reply;
  }

  /** Expects the reply, but leaves it to the caller how to send the bytes. */
  prepare(request: NbdRequest): { bytes: Buffer; reply: Promise<NbdReply> } {
    const cookie = request.cookie ?? this.#nextCookie++;
    const reply = new Promise<NbdReply>((resolve, reject) => {
      const empty = { cookie, error: 0, data: Buffer.alloc(0), extents: [], chunks: [] };
      this.#outstanding.set(cookie, { request, reply: empty, resolve, reject, receivedBytes: 0 });
    });
    // A test may abandon requests on purpose.
    reply.catch(() => {});
    if (!this.#receivingReplies) void this.#receiveReplies();
    return { bytes: encodeRequest({ ...request, cookie }), reply };
  }

  async read(offset: number, length: number): Promise<Buffer> {
    return (await this.#succeed({ type: CMD.READ, offset, length })).data;
  }

  async write(offset: number, data: Buffer, flags = 0): Promise<void> {
    await this.#succeed({ type: CMD.WRITE, offset, data, flags });
  }

  async trim(offset: number, length: number): Promise<void> {
    await this.#succeed({ type: CMD.TRIM, offset, length });
  }

  async flush(): Promise<void> {
    await this.#succeed({ type: CMD.FLUSH });
  }

  /** Sends DISC and waits for the server to close. */
  async disconnect(): Promise<void> {
    this.socket.write(encodeRequest({ type: CMD.DISC }));
    await this.closed;
  }

  /** Bytes that have arrived and that nothing has asked for. */
  get unreadBytes(): number {
    return this.#inputBytes;
  }

  async receive(length: number): Promise<Buffer> {
    while (this.#inputBytes < length) {
      if (this.#isClosed) throw new ConnectionClosed("the server closed the connection");
      await new Promise<void>((resolve) => (this.#onInput = resolve));
    }
    const data = Buffer.allocUnsafe(length);
    for (let position = 0; position < length;) {
      const first = this.#input.shift()!;
      const count = first.copy(data, position);
      if (count < first.length) this.#input.unshift(first.subarray(count));
      position += count;
    }
    this.#inputBytes -= length;
    return data;
  }

  async #succeed(request: NbdRequest): Promise<NbdReply> {
    const reply = await this.request(request);
    if (reply.error !== 0) throw new Error(`NBD command ${request.type} failed with error ${reply.error}`);
    return reply;
  }

  async #receiveReplies(): Promise<void> {
    this.#receivingReplies = true;
    try {
      while (this.#outstanding.size > 0) {
        const header = await this.receive(16);
        const cookie = header.readBigUInt64BE(8);
        const entry = this.#outstanding.get(cookie);
        assert(entry, `a reply carries the unknown cookie ${cookie}`);
        if (header.readUInt32BE() === 0x67446698) await this.#receiveSimple(header, entry);
        else if (!(await this.#receiveChunk(header, entry))) continue;
        this.#outstanding.delete(cookie);
        entry.resolve(entry.reply);
      }
    } catch (error) {
      for (const entry of this.#outstanding.values()) entry.reject(error);
      this.#outstanding.clear();
    }
    this.#receivingReplies = false;
  }

  async #receiveSimple(header: Buffer, { request, reply }: Outstanding): Promise<void> {
    reply.error = header.readUInt32BE(4);
    if (request.type !== CMD.READ) return;
    assert(!this.structured, "a READ got a simple reply although structured replies were negotiated");
    if (reply.error === 0) reply.data = await this.receive(request.length ?? 0);
  }

  /** True if it was the last chunk. */
  async #receiveChunk(header: Buffer, entry: Outstanding): Promise<boolean> {
    const { request, reply } = entry;
    assert.equal(header.readUInt32BE(), 0x668e33ef);
    assert(this.structured, "a structured reply arrived without negotiation");
    const done = header.readUInt16BE(4) === 1;
    const type = header.readUInt16BE(6);
    const body = await this.receive((await this.receive(4)).readUInt32BE());
    const length = request.length ?? 0;
    reply.chunks.push(type);
    if (type === 1) {
      const position = Number(body.readBigUInt64BE() - BigInt(request.offset ?? 0));
      assert(body.length > 8 && position >= 0 && position + body.length - 8 <= length, "misplaced data");
      if (entry.receivedBytes === 0) reply.data = Buffer.alloc(length);
      entry.receivedBytes += body.copy(reply.data, position, 8);
    } else if (type === 5) {
      assert.equal(body.readUInt32BE(), this.#contextId);
      for (let at = 4; at < body.length; at += 8) {
        reply.extents.push({ length: body.readUInt32BE(at), flags: body.readUInt32BE(at + 4) });
      }
    } else if (type === 2 ** 15 + 1) {
      reply.error = body.readUInt32BE();
      assert(reply.error !== 0 && body.length === 6 + body.readUInt16BE(4), "malformed error chunk");
    } else {
      assert(type === 0 && done && body.length === 0, `malformed chunk of type ${type}`);
    }
    if (done && request.type === CMD.READ && reply.error === 0) assert.equal(entry.receivedBytes, length);
    return done;
  }
}
