import { type Client, type MethodDefinition, type StatusObject, connectivityState } from "@grpc/grpc-js";
import { type Address, formatAddress } from "../../contracts/address.ts";
import { ArchipelagoError } from "../../contracts/errors.ts";
import type { TlsIdentity } from "../tls/identity.ts";
import { RpcChannel } from "./channel.ts";
import { CONNECT_MS_MAX } from "./options.ts";
import { fromStatus, required, unreachable } from "./status.ts";
import { send } from "./streams.ts";

type Settle<Response> = (failure: StatusObject | null, response?: Response) => void;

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
    { path, requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    await this.#connect();
    return this.#response((settle) =>
      this.#client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, settle),
    );
  }

  /** Leaving the loop early cancels the call. */
  async *serverStream<Request, Response>(
    { path, requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): AsyncGenerator<Response, void> {
    await this.#connect();
    const call = this.#client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request);
    // Cancelling raises an error, when the loop no longer listens.
    call.on("error", () => undefined);
    try {
      yield* call;
    } catch (failure) {
      throw this.#errorOf(failure as StatusObject);
    } finally {
      call.cancel();
    }
  }

  /** Cancels the call if `requests` throws. A refusal is reported without waiting for the next request. */
  async clientStream<Request, Response>(
    { path, requestSerialize, responseDeserialize }: MethodDefinition<Request, Response>,
    requests: AsyncIterable<NoInfer<Request>>,
  ): Promise<Response> {
    await this.#connect();
    const over = new AbortController();
    return this.#response<Response>((settle, reject) => {
      const call = this.#client.makeClientStreamRequest(path, requestSerialize, responseDeserialize, settle);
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

  #errorOf(failure: StatusObject): ArchipelagoError {
    const refusal = this.#channel.refusalBehind(failure.details);
    if (refusal === undefined) return fromStatus(failure, this.#peer);
    return new ArchipelagoError("unavailable", `cannot connect to ${this.#peer}: ${refusal}`);
  }

  async #response<Response>(
    start: (settle: Settle<Response>, reject: (error: unknown) => void) => void,
  ): Promise<Response> {
    const response = await new Promise<Response | undefined>((resolve, reject) => {
      start((failure, value) => (failure ? reject(this.#errorOf(failure)) : resolve(value)), reject);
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
