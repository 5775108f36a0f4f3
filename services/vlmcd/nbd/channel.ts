import { type OnReadOpts, Socket } from "node:net";
import { widenSendBuffer } from "../../common/platform/send-buffer.ts";
import { HandshakeFailure, acceptTls } from "../../common/transport/tls/handshake.ts";
import type { TlsIdentity } from "../../common/transport/tls/identity.ts";
import type { Arena } from "./arena.ts";
import { NARROW_INPUT_BYTES, WIDE_INPUT_BYTES } from "./limits.ts";

/** Closing with input unread resets a TCP connection, which can destroy replies still on their way. */
const LINGER_MS = 250;
/** Finds clients that vanished without a word, so that they let go of their volumes. */
const KEEPALIVE_MS = 30_000;
const NOTHING = Buffer.alloc(0);

type SocketWithHandle = Socket & { _handle: { readonly fd: number } | null };

export interface ChannelReader {
  /** Takes what it can of the unread input. Also called when the input ends or the socket closes. */
  advance(): void;
  /** Where the next bytes should land instead of the input buffer. Must stay valid until filled or closed. */
  directTarget?(): Buffer | undefined;
  /** That many bytes have landed at the start of the direct target. */
  receivedDirectly?(count: number): void;
}

/** A client's socket, read into reused buffers. It reads no further while any input is unread. */
export class Channel {
  /** The unread input is `input[start, end)`. The reader moves `start`. */
  input: Buffer;
  start = 0;
  end = 0;
  /** Nothing will follow the unread input. */
  inputEnded = false;
  isClosed = false;
  readonly closed: Promise<void>;
  reader: ChannelReader | undefined;

  #socket: Socket;
  readonly #wideInputs: Arena;
  readonly #narrow: Buffer = Buffer.allocUnsafeSlow(NARROW_INPUT_BYTES);
  #wide: Buffer | undefined;
  #lastReadBytes = 0;
  #paused = true;
  #discarding = false;
  #advanceScheduled = false;

  /** `accepted` must come from a server with `pauseOnConnect`. */
  constructor(accepted: Socket, wideInputs: Arena) {
    widenSendBuffer(accepted);
    this.#wideInputs = wideInputs;
    this.input = this.#narrow;
    this.#socket = withReusedBuffers(accepted, {
      buffer: () => this.#nextTarget(),
      callback: (count, target) => {
        this.#received(count, target as Buffer);
        return true;
      },
    });
    this.#socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
    this.#watchForEnd();
    this.closed = new Promise((resolve) => {
      this.#socket.on("close", () => {
        this.isClosed = true;
        this.stopReading();
        this.#returnWideInput();
        resolve();
      });
    });
  }

  /** Has the reader advance soon, once for everything that happens in this tick. */
  readonly wake = (): void => {
    if (this.#advanceScheduled) return;
    this.#advanceScheduled = true;
    process.nextTick(() => {
      this.#advanceScheduled = false;
      this.#advance();
    });
  };

  /** From here on everything is encrypted. If this rejects, the channel closes. */
  async startTls(identity: TlsIdentity): Promise<void> {
    try {
      // It came in plaintext, and would be read as if the certificate's holder had sent it.
      if (this.start < this.end) throw new HandshakeFailure("the client sent plaintext behind STARTTLS");
      if (this.inputEnded) throw new HandshakeFailure("the client hung up", true);
      // A half-open socket would wait for the rest of a handshake that its client has given up.
      this.#socket.allowHalfOpen = false;
      this.#socket = await acceptTls(this.#socket, identity);
    } catch (error) {
      this.destroy();
      throw error;
    }
    this.#socket.allowHalfOpen = true;
    this.#paused = false;
    this.#watchForEnd();
    // Node decrypts into buffers of its own, which serve as the input as they are.
    this.#socket.on("data", (plaintext: Buffer) => {
      if (this.#discarding) return;
      this.input = plaintext;
      this.start = 0;
      this.end = plaintext.length;
      this.#advance();
    });
  }

  /** Moves unread input to `target` from `position` on, and returns the position reached. */
  moveInputTo(target: Buffer, position: number): number {
    const count = this.input.copy(target, position, this.start, this.end);
    this.start += count;
    return position + count;
  }

  /**
   * Returns true if the socket took everything at once. Otherwise the pieces are in use until
   * `onTaken` is called or the channel is closed.
   */
  write(pieces: readonly Buffer[], onTaken: () => void): boolean {
    const socket = this.#socket;
    if (!socket.writable) return true;
    if (pieces.length > 1) socket.cork();
    for (const piece of pieces) socket.write(piece);
    if (pieces.length > 1) socket.uncork();
    if (socket.writableLength === 0) return true;
    // A callback on the real write would cost a tick even when it finishes at once.
    socket.write(NOTHING, onTaken);
    return false;
  }

  /** Drops the unread input and all that follows. */
  stopReading(): void {
    this.#discarding = true;
    this.inputEnded = true;
    this.start = this.end;
    this.wake();
  }

  /** Closes once the socket has taken what was written. */
  finish(): void {
    if (this.#socket.destroyed || this.#socket.writableEnded) return;
    this.stopReading();
    this.#socket.end(() => {
      const timer = setTimeout(() => this.destroy(), LINGER_MS);
      void this.closed.then(() => clearTimeout(timer));
    });
  }

  destroy(): void {
    this.stopReading();
    this.#socket.destroy();
  }

  #watchForEnd(): void {
    // A reset is a client's ordinary way to go. TLS reports a bad record without closing.
    this.#socket.on("error", () => this.#socket.destroy());
    this.#socket.on("end", () => {
      this.inputEnded = true;
      this.#advance();
    });
  }

  #received(count: number, target: Buffer): void {
    if (this.#discarding) return;
    if (target === this.#narrow || target === this.#wide) {
      this.input = target;
      this.start = 0;
      this.end = this.#lastReadBytes = count;
    } else {
      this.#lastReadBytes = -1;
      this.reader?.receivedDirectly?.(count);
    }
    this.#advance();
  }

  #advance(): void {
    this.reader?.advance();
    const pause = this.start < this.end || (this.#discarding && !this.#socket.writableEnded);
    if (pause === this.#paused || this.#socket.destroyed) return;
    this.#paused = pause;
    if (pause) this.#socket.pause();
    else this.#socket.resume();
  }

  /** Node asks after every read, and keeps the answer until the next one, however late that is. */
  #nextTarget(): Buffer {
    const direct = this.#discarding ? undefined : this.reader?.directTarget?.();
    if (direct !== undefined) return direct;
    // One long payload tends to follow another, and what lands in the input buffer must be copied.
    if (this.#lastReadBytes < 0) return this.#narrow;
    if (this.#lastReadBytes >= NARROW_INPUT_BYTES) this.#wide ??= this.#wideInputs.take(WIDE_INPUT_BYTES);
    else if (this.#wideInputs.freeBytes === 0 && this.start === this.end) this.#returnWideInput();
    return this.#wide ?? this.#narrow;
  }

  #returnWideInput(): void {
    if (this.#wide !== undefined) this.#wideInputs.release(this.#wide);
    this.#wide = undefined;
  }
}

/**
 * Node offers `onread` only to a socket's constructor, and servers do not pass it on. So the
 * connection's handle moves to a new socket, the way Node itself passes handles between processes.
 */
function withReusedBuffers(accepted: Socket, onread: OnReadOpts): Socket {
  const owner = accepted as SocketWithHandle;
  const options = { handle: owner._handle, onread, allowHalfOpen: true, pauseOnCreate: true };
  owner._handle = null;
  accepted.destroy();
  return new Socket(options);
}
