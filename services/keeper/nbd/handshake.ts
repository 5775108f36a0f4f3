import { type Socket, connect } from "node:net";
import { type Address, formatAddress } from "../../common/contracts/address.ts";
import { ArchipelagoError, errnoOf, toArchipelagoError } from "../../common/contracts/errors.ts";
import {
  Command,
  GREETING_MAGIC,
  HandshakeFlag,
  Info,
  OPTION_MAGIC,
  OPTION_REPLY_BYTES,
  Option,
  OptionReply,
} from "../../common/contracts/nbd.ts";
import { widenSendBuffer } from "../../common/platform/send-buffer.ts";
import { Signal } from "../../common/platform/signal.ts";
import { ByteQueue } from "./byte-queue.ts";
import { encodeRequest } from "./request.ts";

/** A connection that is ready for requests, and has simple replies. */
export interface Session {
  readonly socket: Socket;
  readonly sizeBytes: number;
  /** The export's transmission flags. */
  readonly flags: number;
}

type Read = (count: number) => Promise<Buffer>;

/** Opening a volume may have to wait for another server to give it up. */
const SILENCE_MS_MAX = 30_000;
/** Finds out a server whose machine has gone, which closes nothing. */
const KEEP_ALIVE_MS = 5000;
const OPTION_REPLY_BYTES_MAX = 64 * 1024;

/** The client's flags, and then INFO or GO. */
function encodeQuestion(kind: number, exportName: string): Buffer {
  const name = Buffer.from(exportName);
  // It ends with a count of zero further questions.
  const option = Buffer.alloc(26 + name.length);
  option.writeUInt32BE(HandshakeFlag.fixedNewstyle, 0);
  option.writeBigUInt64BE(OPTION_MAGIC, 4);
  option.writeUInt32BE(kind, 12);
  option.writeUInt32BE(name.length + 6, 16);
  option.writeUInt32BE(name.length, 20);
  name.copy(option, 24);
  return option;
}

function refusal(server: string, reply: number, reason: string): ArchipelagoError {
  if (reply === OptionReply.tlsRequired) {
    const remedy = "use its Unix socket, since a block device cannot speak TLS";
    return new ArchipelagoError("unsupported", `the NBD server at ${server} requires TLS; ${remedy}`);
  }
  const code =
    reply === OptionReply.unknown ? "not-found" : reply === OptionReply.policy ? "busy" : "unavailable";
  return new ArchipelagoError(code, `the NBD server at ${server} refused: ${reason}`);
}

async function negotiate(socket: Socket, read: Read, server: string, question: Buffer): Promise<Session> {
  const stranger = (): Error => new ArchipelagoError("io", `${server} does not speak NBD; check the address`);
  for (const magic of [GREETING_MAGIC, OPTION_MAGIC])
    if ((await read(8)).readBigUInt64BE() !== magic) throw stranger();
  if (!((await read(2)).readUInt16BE() & HandshakeFlag.fixedNewstyle)) throw stranger();
  socket.write(question);
  let session: Session | undefined;
  for (;;) {
    const header = await read(OPTION_REPLY_BYTES);
    const [reply, length] = [header.readUInt32BE(12), header.readUInt32BE(16)];
    if (length > OPTION_REPLY_BYTES_MAX) throw stranger();
    const body = await read(length);
    if (reply >= OptionReply.firstError) throw refusal(server, reply, body.toString());
    if (reply === OptionReply.ack && session) return session;
    if (reply !== OptionReply.info) throw stranger();
    if (body.readUInt16BE(0) === Info.export)
      session = { socket, sizeBytes: Number(body.readBigUInt64BE(2)), flags: body.readUInt16BE(10) };
  }
}

async function ask(address: Address, question: Buffer): Promise<Session> {
  const server = formatAddress(address);
  const socket =
    address.kind === "unix"
      ? connect(address.path)
      : connect(address.port, address.host).setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS);
  const input = new ByteQueue();
  const news = new Signal();
  const received = (chunk: Buffer): void => {
    input.push(chunk);
    news.notify();
  };
  const read: Read = async (count) => {
    for (;;) {
      const bytes = input.take(count);
      if (bytes) return bytes;
      if (socket.destroyed) throw socket.errored ?? new Error("it hung up");
      await news.wait();
    }
  };
  // "close" follows every error.
  socket.on("error", () => undefined);
  socket.on("data", received).on("close", () => news.notify());
  const deadline = setTimeout(
    () => socket.destroy(new Error(`silent for ${SILENCE_MS_MAX / 1000} s`)),
    SILENCE_MS_MAX,
  );
  try {
    const session = await negotiate(socket, read, server, question);
    widenSendBuffer(socket.off("data", received));
    return session;
  } catch (error) {
    socket.destroy();
    if (error instanceof ArchipelagoError) throw error;
    const reason = errnoOf(error) ?? toArchipelagoError(error).message;
    throw new ArchipelagoError(
      "unavailable",
      `the NBD server at ${server} does not answer (${reason}); start it, or check the address`,
    );
  } finally {
    clearTimeout(deadline);
  }
}

/** Fails with `not-found` only if the server says that there is no such export. */
export function openSession(address: Address, exportName: string): Promise<Session> {
  return ask(address, encodeQuestion(Option.go, exportName));
}

/** Fails as `openSession` would for a missing export, without becoming one of its clients. */
export async function checkExportExists(address: Address, exportName: string): Promise<void> {
  (await ask(address, encodeQuestion(Option.info, exportName))).socket.destroy();
}

/** Says goodbye, and does not wait for the server to do so. */
export function endSession({ socket }: Session): void {
  if (socket.writable) socket.end(encodeRequest({ command: Command.disconnect }), () => socket.destroy());
}
