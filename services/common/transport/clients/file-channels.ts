import type { Address } from "../../contracts/address.ts";
import { RpcClient } from "../grpc/client.ts";
import type { TlsIdentity } from "../tls/identity.ts";

/**
 * The connections to one mapperd's `FileService`. None carries much data both ways: Node's HTTP/2 stops
 * reading while a write is stuck, so two ends that have each filled the socket would wait for ever.
 */
export class FileChannels {
  readonly uploads: RpcClient;
  /** For listings too. */
  readonly downloads: RpcClient;
  /** For the rest, which then never queues behind data. */
  readonly calls: RpcClient;

  constructor(address: Address, tls: TlsIdentity | undefined) {
    this.uploads = new RpcClient(address, tls);
    this.downloads = new RpcClient(address, tls);
    this.calls = new RpcClient(address, tls);
  }

  close(): void {
    for (const client of [this.uploads, this.downloads, this.calls]) client.close();
  }
}
