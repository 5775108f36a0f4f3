import type { Writable } from "node:stream";
import type { ServerDuplexStream } from "@grpc/grpc-js";
import { type Address, formatAddress } from "../../contracts/address.ts";
import { widenSendBuffer } from "../../platform/send-buffer.ts";
import type { Warn } from "../../platform/throttled-log.ts";
import { recycle } from "../clients/batch-coding.ts";
import type { StreamCodec } from "../clients/stream-codecs.ts";
import type { Accept, Body, Dial, Envelope } from "../streams/wire.ts";
import type { TlsIdentity } from "../tls/identity.ts";
import { noteTraffic } from "./buffer-collector.ts";
import { RpcChannel } from "./channel.ts";
import type { RpcServer } from "./server.ts";
import { errnoIn } from "./status.ts";

// Batches are encoded before gRPC sees them. It would do so later, when their payloads may have changed.
const asIs = (bytes: Buffer): Buffer => bytes;

function write(stream: Writable, message: Buffer): void {
  noteTraffic(message.length);
  stream.write(message, (error) => error ?? recycle(message));
}

function counting<Batch>(decode: (message: Buffer) => Batch): (message: Buffer) => Batch {
  return (message) => {
    noteTraffic(message.length);
    return decode(message);
  };
}

export interface DialOptions {
  readonly tls?: TlsIdentity | undefined;
  /** Told of a peer that is there but refuses, or is refused: waiting does not mend that. */
  readonly warn?: Warn;
}

/** Each stream has a connection of its own, so that giving up on one leaves nothing half used behind. */
export function dialOver<Call extends Body, Answer extends Body>(
  address: Address,
  codec: StreamCodec<Call, Answer>,
  { tls, warn }: DialOptions = {},
): Dial<Call, Answer> {
  return (listener) => {
    const channel = new RpcChannel(address, tls);
    channel.prepareSockets(widenSendBuffer);
    const stream = channel.client.makeBidiStreamRequest(codec.path, asIs, counting(codec.answers.decode));
    stream.on("data", (batch: Envelope<Answer>[]) => listener.received(batch));
    // "status" follows.
    stream.on("error", () => undefined);
    stream.on("status", (status) => {
      const refusal = channel.refusalBehind(status);
      if (refusal) warn?.("cannot connect to a peer", { peer: formatAddress(address), reason: refusal });
      listener.closed(refusal ?? errnoIn(status) ?? (status.details || "the connection was closed"));
    });
    return {
      send: (batch) => write(stream, codec.calls.encode(batch)),
      close() {
        stream.cancel();
        channel.close();
      },
    };
  };
}

export function serveLinks<Call extends Body, Answer extends Body>(
  rpc: RpcServer,
  codec: StreamCodec<Call, Answer>,
  accept: Accept<Call, Answer>,
): void {
  const method = {
    path: codec.path,
    requestStream: true,
    responseStream: true,
    requestSerialize: codec.calls.encode,
    requestDeserialize: counting(codec.calls.decode),
    responseSerialize: asIs,
    responseDeserialize: asIs,
  };
  const calls = rpc.duplex(async (stream: ServerDuplexStream<Envelope<Call>[], Buffer>, signal) => {
    await new Promise<void>((close) => {
      const listener = accept({ send: (batch) => write(stream, codec.answers.encode(batch)), close });
      const hangUp = (): void => listener.closed("the client went away");
      stream.on("data", (batch: Envelope<Call>[]) => listener.received(batch));
      stream.on("end", hangUp);
      signal.addEventListener("abort", hangUp);
    });
  });
  rpc.addService({ calls: method }, { calls });
}
