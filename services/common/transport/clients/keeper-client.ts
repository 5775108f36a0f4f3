import type { MethodDefinition } from "@grpc/grpc-js";
import { type Address, formatAddress } from "../../contracts/address.ts";
import type { DeviceKeeper, DeviceRequest, MappedDevice } from "../../contracts/devices.ts";
import { ArchipelagoError } from "../../contracts/errors.ts";
import { KeeperServiceService as methods } from "../generated/archipelago/v1/keeper.ts";
import { RpcClient } from "../grpc/client.ts";
import { ServerAway, required } from "../grpc/status.ts";

/** `ServerAway`, with the remedy for a keeper. */
export class KeeperAbsent extends ArchipelagoError {
  constructor(address: Address, cause: unknown) {
    const remedy = 'start it with "archipelago keeper"';
    super("unavailable", `no answer from the keeper at ${formatAddress(address)}; ${remedy}`, { cause });
  }
}

/** A `DeviceKeeper` in another process of this host. */
export class KeeperClient implements DeviceKeeper {
  readonly #address: Address;
  readonly #rpc: RpcClient;

  constructor(address: Address) {
    this.#address = address;
    this.#rpc = new RpcClient(address);
  }

  async map(request: DeviceRequest): Promise<MappedDevice> {
    return required((await this.#call(methods.mapDevice, request)).device, "device") as MappedDevice;
  }

  async grow(key: string): Promise<MappedDevice> {
    return required((await this.#call(methods.growDevice, { key })).device, "device") as MappedDevice;
  }

  async unmap(key: string): Promise<void> {
    await this.#call(methods.unmapDevice, { key });
  }

  async list(): Promise<MappedDevice[]> {
    return (await this.#call(methods.listDevices, {})).devices as MappedDevice[];
  }

  close(): void {
    this.#rpc.close();
  }

  async #call<Request, Response>(
    method: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    try {
      return await this.#rpc.unary(method, request);
    } catch (error) {
      // The client's own advice is about the API server.
      throw error instanceof ServerAway ? new KeeperAbsent(this.#address, error) : error;
    }
  }
}
