import type {
  BlockDevice,
  DeviceClient,
  DeviceDirectory,
  DeviceInfo,
} from "../../common/contracts/block-device.ts";
import { ArchipelagoError, toArchipelagoError } from "../../common/contracts/errors.ts";
import { BUCKET_BYTES } from "../../common/contracts/geometry.ts";
import {
  ExportFlag,
  GREETING_MAGIC,
  HandshakeFlag,
  Info,
  OPTION_MAGIC,
  OPTION_REPLY_MAGIC,
  Option,
  OptionReply,
  STRING_BYTES_MAX,
} from "../../common/contracts/nbd.ts";
import type { Warn } from "../../common/platform/throttled-log.ts";
import { HandshakeFailure } from "../../common/transport/tls/handshake.ts";
import type { TlsIdentity } from "../../common/transport/tls/identity.ts";
import { HandshakeCutShort, type HandshakeStream } from "./handshake-stream.ts";
import { OPTION_BYTES_MAX, PAYLOAD_BYTES_MAX } from "./limits.ts";
import { listContexts, selectContexts } from "./meta-contexts.ts";
import { OptionFields, OptionRefusal, messageField, uint16, uint32, uint64 } from "./option-fields.ts";
import type { MetaContext, Session } from "./request.ts";

const SERVER_FLAGS = HandshakeFlag.fixedNewstyle | HandshakeFlag.noZeroes;

const TLS_REQUIRED = "this server requires TLS and a client certificate";

export interface NbdTls {
  readonly identity: TlsIdentity;
  /** FORCEDTLS. Otherwise a client may go without, and has the same access. */
  readonly isRequired: boolean;
}

type OptionHandler = (fields: OptionFields) => Promise<Session | void>;

/** The fixed newstyle negotiation of one connection. */
export class Handshake {
  readonly #stream: HandshakeStream;
  readonly #devices: DeviceDirectory;
  readonly #client: DeviceClient;
  readonly #warn: Warn;
  readonly #tls: NbdTls | undefined;
  #isEncrypted = false;
  #clientFlags = 0;
  #option = 0;
  #structured = false;
  /** Contexts count only for the export that they were selected for. */
  #selection: { readonly name: string; readonly contexts: MetaContext[] } | undefined;

  readonly #handlers = new Map<number, OptionHandler>([
    [Option.abort, () => this.#abort()],
    [Option.list, (fields) => this.#list(fields)],
    [Option.info, (fields) => this.#info(fields)],
    [Option.go, (fields) => this.#go(fields)],
    [Option.structuredReply, (fields) => this.#structuredReply(fields)],
    [Option.listMetaContext, (fields) => this.#listMetaContext(fields)],
    [Option.setMetaContext, (fields) => this.#setMetaContext(fields)],
  ]);

  constructor(
    stream: HandshakeStream,
    devices: DeviceDirectory,
    client: DeviceClient,
    warn: Warn,
    tls: NbdTls | undefined,
  ) {
    this.#stream = stream;
    this.#devices = devices;
    this.#client = client;
    this.#warn = warn;
    this.#tls = tls;
    if (tls) this.#handlers.set(Option.startTls, (fields) => this.#startTls(fields, tls.identity));
  }

  get #lacksTls(): boolean {
    return this.#tls?.isRequired === true && !this.#isEncrypted;
  }

  /** The caller closes the session's device. If this rejects, no device is open. */
  async run(): Promise<Session> {
    await this.#stream.write(uint64(GREETING_MAGIC), uint64(OPTION_MAGIC), uint16(SERVER_FLAGS));
    this.#clientFlags = (await this.#stream.read(4)).readUInt32BE();
    if ((this.#clientFlags & ~SERVER_FLAGS) !== 0) {
      throw new ArchipelagoError("invalid", "the client sent unknown flags; is it an NBD client?");
    }
    for (;;) {
      const header = await this.#stream.read(16);
      if (header.readBigUInt64BE() !== OPTION_MAGIC) {
        throw new ArchipelagoError("invalid", "the client sent something other than an NBD option");
      }
      this.#option = header.readUInt32BE(8);
      const length = header.readUInt32BE(12);
      if (this.#option === Option.exportName) return this.#exportName(length);
      try {
        const session = await this.#handleOption(length);
        if (session !== undefined) return session;
      } catch (error) {
        if (error instanceof HandshakeCutShort) throw error;
        const refusal = error instanceof OptionRefusal ? error : this.#refusalFor(error);
        await this.#reply(refusal.reply, messageField(refusal.message));
      }
    }
  }

  async #handleOption(length: number): Promise<Session | void> {
    if (this.#lacksTls && this.#option !== Option.startTls && this.#option !== Option.abort) {
      await this.#stream.skip(length);
      throw new OptionRefusal(OptionReply.tlsRequired, TLS_REQUIRED);
    }
    // A selection is replaced even by one that fails.
    if (this.#option === Option.setMetaContext) this.#selection = undefined;
    const handler = this.#handlers.get(this.#option);
    if (handler !== undefined && length <= OPTION_BYTES_MAX) {
      return handler(new OptionFields(await this.#stream.read(length)));
    }
    await this.#stream.skip(length);
    throw handler === undefined
      ? new OptionRefusal(OptionReply.unsupported, `option ${this.#option} is not supported`)
      : new OptionRefusal(OptionReply.tooBig, `an option has at most ${OPTION_BYTES_MAX} bytes`);
  }

  #refusalFor(thrown: unknown): OptionRefusal {
    const { code, message } = toArchipelagoError(thrown);
    if (code !== "not-found") this.#warn(`refused an NBD client (${code})`, { error: message });
    // A client that is told "unknown" may stop trying.
    return new OptionRefusal(code === "not-found" ? OptionReply.unknown : OptionReply.policy, message);
  }

  /** This option has no error reply, so any failure ends the connection. */
  async #exportName(length: number): Promise<Session> {
    if (this.#lacksTls) throw new ArchipelagoError("invalid", TLS_REQUIRED);
    if (length > STRING_BYTES_MAX) {
      throw new ArchipelagoError("invalid", `an export name has at most ${STRING_BYTES_MAX} bytes`);
    }
    const name = (await this.#stream.read(length)).toString();
    const device = await this.#devices.open(name, this.#client);
    const padding = Buffer.alloc(this.#clientFlags & HandshakeFlag.noZeroes ? 0 : 124);
    await this.#stream.write(this.#sizeAndFlags(device), padding);
    return this.#sessionOn(name, device);
  }

  async #abort(): Promise<void> {
    await this.#reply(OptionReply.ack);
    throw new HandshakeCutShort();
  }

  async #startTls(fields: OptionFields, identity: TlsIdentity): Promise<void> {
    fields.expectEnd();
    if (this.#isEncrypted) throw new OptionRefusal(OptionReply.invalid, "TLS has been started already");
    await this.#reply(OptionReply.ack);
    try {
      await this.#stream.startTls(identity);
    } catch (error) {
      if (!(error instanceof HandshakeFailure && error.isHangUp)) {
        this.#warn("refused an NBD client's TLS", { reason: toArchipelagoError(error).message });
      }
      throw new HandshakeCutShort();
    }
    this.#isEncrypted = true;
    // Anyone on the path could have asked for these.
    this.#structured = false;
    this.#selection = undefined;
  }

  async #list(fields: OptionFields): Promise<void> {
    fields.expectEnd();
    for (const name of await this.#devices.names()) {
      await this.#reply(OptionReply.server, uint32(Buffer.byteLength(name)), Buffer.from(name));
    }
    await this.#reply(OptionReply.ack);
  }

  async #info(fields: OptionFields): Promise<void> {
    const { name, wanted } = readInfoRequest(fields);
    await this.#describe(name, await this.#devices.describe(name), wanted);
  }

  async #go(fields: OptionFields): Promise<Session> {
    const { name, wanted } = readInfoRequest(fields);
    const device = await this.#devices.open(name, this.#client);
    await this.#describe(name, device, wanted);
    return this.#sessionOn(name, device);
  }

  async #structuredReply(fields: OptionFields): Promise<void> {
    fields.expectEnd();
    this.#structured = true;
    await this.#reply(OptionReply.ack);
  }

  async #listMetaContext(fields: OptionFields): Promise<void> {
    const { name, queries } = readContextRequest(fields);
    for (const context of await listContexts(this.#devices, name, queries))
      await this.#reply(OptionReply.metaContext, uint32(0), Buffer.from(context));
    await this.#reply(OptionReply.ack);
  }

  async #setMetaContext(fields: OptionFields): Promise<void> {
    const { name, queries } = readContextRequest(fields);
    if (!this.#structured) {
      throw new OptionRefusal(OptionReply.invalid, "negotiate structured replies before metadata contexts");
    }
    const contexts = await selectContexts(this.#devices, name, queries);
    this.#selection = { name, contexts };
    for (const context of contexts) {
      await this.#reply(OptionReply.metaContext, uint32(context.id), Buffer.from(context.name));
    }
    await this.#reply(OptionReply.ack);
  }

  async #describe(name: string, device: DeviceInfo, wanted: number[]): Promise<void> {
    await this.#reply(OptionReply.info, uint16(Info.export), this.#sizeAndFlags(device));
    if (wanted.includes(Info.name)) await this.#reply(OptionReply.info, uint16(Info.name), Buffer.from(name));
    // Safe to send unasked: a client that ignores it meets no stricter limit than the default ones.
    const blockSizes = [1, BUCKET_BYTES, PAYLOAD_BYTES_MAX].map(uint32);
    await this.#reply(OptionReply.info, uint16(Info.blockSize), ...blockSizes);
    await this.#reply(OptionReply.ack);
  }

  #sizeAndFlags(device: DeviceInfo): Buffer {
    let flags = ExportFlag.hasFlags | ExportFlag.flush | ExportFlag.fua | ExportFlag.cache;
    // Connections keep no data of their own, and a device's flush covers every handle of its volume.
    flags |= ExportFlag.multiConn;
    if (this.#structured) flags |= ExportFlag.dontFragment;
    if (device.readOnly) flags |= ExportFlag.readOnly;
    // Zeroing is fast because it only marks chunks. With NO_HOLE it is not, and FAST_ZERO is refused.
    else flags |= ExportFlag.trim | ExportFlag.writeZeroes | ExportFlag.fastZero;
    return Buffer.concat([uint64(device.sizeBytes), uint16(flags)]);
  }

  #sessionOn(name: string, device: BlockDevice): Session {
    const contexts = this.#selection?.name === name ? this.#selection.contexts : [];
    return { name, device, structured: this.#structured, contexts };
  }

  #reply(type: number, ...fields: Buffer[]): Promise<void> {
    const data = Buffer.concat(fields);
    const header = [uint64(OPTION_REPLY_MAGIC), uint32(this.#option), uint32(type), uint32(data.length)];
    return this.#stream.write(...header, data);
  }
}

function readInfoRequest(fields: OptionFields): { name: string; wanted: number[] } {
  const name = fields.string();
  const wanted = fields.list(fields.uint16(), () => fields.uint16());
  fields.expectEnd();
  return { name, wanted };
}

function readContextRequest(fields: OptionFields): { name: string; queries: string[] } {
  const name = fields.string();
  const queries = fields.list(fields.uint32(), () => fields.string());
  fields.expectEnd();
  return { name, queries };
}
