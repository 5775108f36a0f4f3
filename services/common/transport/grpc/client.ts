import { type Client, type MethodDefinition, type StatusObject, connectivityState } from "@grpc/grpc-js";
import { type Address, formatAddress } from "../../contracts/address.ts";
import { ArchipelagoError } from "../../contracts/errors.ts";
import type { TlsIdentity } from "../tls/identity.ts";
import { RpcChannel } from "./channel.ts";
import { CONNECT_MS_MAX } from "./options.ts";
import { ServerAway, fromStatus, required, unreachable } from "./status.ts";
import { send } from "./streams.ts";

type Settle<Response> = (failure: StatusObject | null, response?: Response) => void;

/** One call's coding. gRPC gives its failure the same status as a broken connection. */
class CheckedCodec<Request, Response> {
  hasFailed = false;
  readonly encode: (request: Request) => Buffer;
  readonly decode: (bytes: Buffer) => Response;

  constructor({ requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>) {
    this.encode = (request) => this.#run(requestSerialize, request);
    this.decode = (bytes) => this.#run(responseDeserialize, bytes);
  }

  #run<From, To>(convert: (value: From) => To, value: From): To {
    try {
      return convert(value);
    } catch (error) {
      this.hasFailed = true;
      throw error;
    }
  }
}

/** Calls the methods of any service at one address. Failures are `ArchipelagoError`s. */
export class RpcClient {
  readonly #peer: string;
  readonly #channel: RpcChannel;
  readonly #client: Client;

  constructor(address: Address, tls?: TlsIdentity) {
    this.#peer = formatAddress(address);
    this.#channel = new RpcChannel(address, tls);
    this.#client = this.#channel.client;
  }

  async unary<Request, Response>(
    method: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    await this.#connect();
    const codec = new CheckedCodec(method);
    return this.#response(codec, (settle) =>
      this.#client.makeUnaryRequest(method.path, codec.encode, codec.decode, request, settle),
    );
  }

  /** Leaving the loop early cancels the call. */
  async *serverStream<Request, Response>(
    method: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): AsyncGenerator<Response, void> {
    await this.#connect();
    const codec = new CheckedCodec(method);
    const call = this.#client.makeServerStreamRequest(method.path, codec.encode, codec.decode, request);
    // Cancelling raises an error, when the loop no longer listens.
    call.on("error", () => undefined);
    try {
      yield* call;
    } catch (failure) {
      throw this.#errorOf(failure as StatusObject, codec);
    } finally {
      call.cancel();
    }
  }

  /** Cancels the call if `requests` throws. A refusal is reported without waiting for the next request. */
  async clientStream<Request, Response>(
    method: MethodDefinition<Request, Response>,
    requests: AsyncIterable<NoInfer<Request>>,
  ): Promise<Response> {
    // Only these calls send much. The others do without koffi, which is slow to load.
    this.#channel.prepareSockets((await import("../../platform/send-buffer.ts")).widenSendBuffer);
    await this.#connect();
    const codec = new CheckedCodec(method);
    const over = new AbortController();
    return this.#response<Response>(codec, (settle, reject) => {
      const call = this.#client.makeClientStreamRequest(method.path, codec.encode, codec.decode, settle);
      // A write fails only with its call, whose status says why.
      call.on("error", () => undefined);
      const sendAll = async (): Promise<void> => {
        for await (const request of requests) await send(call, request, over.signal);
        call.end();
      };
      sendAll().catch((error: unknown) => {
        if (error === call.errored) return;
        reject(error);
        call.cancel();
      });
    }).finally(() => over.abort());
  }

  close(): void {
    this.#channel.close();
  }

  #errorOf(failure: StatusObject, codec: CheckedCodec<never, unknown>): ArchipelagoError {
    if (codec.hasFailed)
      return new ArchipelagoError("io", `the call to ${this.#peer} failed: ${failure.details}`);
    const refusal = this.#channel.refusalBehind(failure);
    if (refusal === undefined) return fromStatus(failure, this.#peer);
    return new ServerAway(`cannot connect to ${this.#peer}: ${refusal}`);
  }

  async #response<Response>(
    codec: CheckedCodec<never, Response>,
    start: (settle: Settle<Response>, reject: (error: unknown) => void) => void,
  ): Promise<Response> {
    const response = await new Promise<Response | undefined>((resolve, reject) => {
      start((failure, value) => (failure ? reject(this.#errorOf(failure, codec)) : resolve(value)), reject);
    });
    return required(response, "message");
  }

  /** Waits for the connection to be made or refused. The call itself reports a refusal, with its cause. */
  async #connect(): Promise<void> {
    const channel = this.#client.getChannel();
    const deadline = Date.now() + CONNECT_MS_MAX;
    for (;;) {
      const state = channel.getConnectivityState(true);
      if (state === connectivityState.SHUTDOWN) throw unreachable(this.#peer, "the connection was closed");
      if (state !== connectivityState.IDLE && state !== connectivityState.CONNECTING) return;
      const late = await new Promise((resolve) => channel.watchConnectivityState(state, deadline, resolve));
      if (late) throw unreachable(this.#peer, `silent for ${CONNECT_MS_MAX / 1000} s`);
    }
  }
}
