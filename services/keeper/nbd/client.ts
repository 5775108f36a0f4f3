import type { Address } from "../../common/contracts/address.ts";
import { ArchipelagoError, type ErrorCode } from "../../common/contracts/errors.ts";
import {
  Command,
  CommandFlag,
  Errno,
  SIMPLE_REPLY_BYTES,
  SIMPLE_REPLY_MAGIC,
} from "../../common/contracts/nbd.ts";
import { ByteQueue } from "./byte-queue.ts";
import { type Session, endSession, openSession } from "./handshake.ts";
import { type Request, encodeRequest } from "./request.ts";

/** The request has no answer, and may or may not have been carried out. */
export class Unanswered extends ArchipelagoError {
  constructor() {
    super("unavailable", "the connection to the NBD server was closed");
  }
}

interface Pending {
  readonly replyBytes: number;
  resolve(data: Buffer): void;
  reject(error: Error): void;
}

const CODES: Partial<Record<number, ErrorCode>> = {
  [Errno.readOnly]: "read-only",
  [Errno.invalid]: "invalid",
  [Errno.noSpace]: "no-space",
};
/** A request's length has 32 bits. */
const ZERO_BYTES_MAX = 2 ** 30;

/** One NBD connection, with any number of requests in flight. A read or write moves at most 32 MiB. */
export class NbdClient {
  readonly #session: Session;
  readonly #input = new ByteQueue();
  readonly #pending = new Map<number, Pending>();
  #lastCookie = 0;
  /** The cookie of the reply whose data is arriving. */
  #arriving: number | undefined;

  static async connect(address: Address, exportName: string): Promise<NbdClient> {
    return new NbdClient(await openSession(address, exportName));
  }

  constructor(session: Session, onClosed?: () => void) {
    this.#session = session;
    session.socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    session.socket.on("close", () => {
      onClosed?.();
      this.#rejectPending();
    });
  }

  get sizeBytes(): number {
    return this.#session.sizeBytes;
  }

  get isOpen(): boolean {
    return this.#session.socket.writable;
  }

  read(offset: number, length: number): Promise<Buffer> {
    return this.#send({ command: Command.read, offset, length });
  }

  /** `data` must stay as it is until the answer. */
  async write(offset: number, data: Uint8Array): Promise<void> {
    await this.#send({ command: Command.write, offset, length: data.length }, data);
  }

  /** Unlike a trim, it is sure to leave zeroes. It frees the space unless told to keep it. */
  async zero(offset: number, length: number, keepSpace = false): Promise<void> {
    for (let done = 0; done < length; done += ZERO_BYTES_MAX) {
      await this.#send({
        command: Command.writeZeroes,
        flags: keepSpace ? CommandFlag.noHole : 0,
        offset: offset + done,
        length: Math.min(length - done, ZERO_BYTES_MAX),
      });
    }
  }

  async flush(): Promise<void> {
    await this.#send({ command: Command.flush });
  }

  /** Does not flush. Requests in flight fail. */
  close(): void {
    if (this.#pending.size > 0) this.#session.socket.destroy();
    else endSession(this.#session);
  }

  #send(request: Request, payload?: Uint8Array): Promise<Buffer> {
    if (!this.isOpen) return Promise.reject(new Unanswered());
    const { socket } = this.#session;
    const cookie = ++this.#lastCookie;
    const replyBytes = request.command === Command.read ? (request.length ?? 0) : 0;
    return new Promise((resolve, reject) => {
      const header = encodeRequest(request, cookie);
      this.#pending.set(cookie, { replyBytes, resolve, reject });
      // The requests of one turn leave in one system call.
      if (socket.writableCorked === 0) {
        socket.cork();
        process.nextTick(() => socket.uncork());
      }
      socket.write(header);
      if (payload) socket.write(payload);
    });
  }

  #receive(chunk: Buffer): void {
    this.#input.push(chunk);
    while (this.#arriving === undefined ? this.#takeHeader() : this.#takeData(this.#arriving));
  }

  #takeHeader(): boolean {
    const header = this.#input.take(SIMPLE_REPLY_BYTES);
    if (!header) return false;
    const cookie = Number(header.readBigUInt64BE(8));
    const pending = this.#pending.get(cookie);
    if (header.readUInt32BE(0) !== SIMPLE_REPLY_MAGIC || !pending) {
      this.#session.socket.destroy();
      return false;
    }
    const errno = header.readUInt32BE(4);
    if (errno === 0) {
      this.#arriving = cookie;
    } else {
      this.#pending.delete(cookie);
      const message = `the NBD server answered with error ${errno}; its log says why`;
      pending.reject(new ArchipelagoError(CODES[errno] ?? "io", message));
    }
    return true;
  }

  #takeData(cookie: number): boolean {
    const pending = this.#pending.get(cookie)!;
    const data = this.#input.take(pending.replyBytes);
    if (!data) return false;
    this.#arriving = undefined;
    this.#pending.delete(cookie);
    pending.resolve(data);
    return true;
  }

  #rejectPending(): void {
    for (const pending of this.#pending.values()) pending.reject(new Unanswered());
    this.#pending.clear();
  }
}
