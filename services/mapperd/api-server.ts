import type { Address } from "../common/address.ts";
import type { Admin } from "../common/admin.ts";
import type { Logger } from "../common/log.ts";
import { RpcServer } from "../common/rpc/server.ts";
import { addAdminService } from "./admin-service.ts";

/** The gRPC server that `vlmc` talks to. */
export class ApiServer {
  readonly #rpc: RpcServer;

  constructor(admin: Admin, log: Logger) {
    this.#rpc = new RpcServer(log);
    addAdminService(this.#rpc, admin);
  }

  /** Returns the address as bound. */
  listen(address: Address): Promise<Address> {
    return this.#rpc.listen(address);
  }

  /** Lets changes finish, and waits until the imports and exports that it cuts short have cleaned up. */
  close(): Promise<void> {
    return this.#rpc.close();
  }
}
