import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { parseAddress } from "../../services/common/contracts/address.ts";
import { entryPoint } from "../../services/common/platform/installation.ts";
import { ApiClient } from "../../services/common/transport/clients/api-client.ts";
import { type TlsPaths, flagsOf } from "./certificates.ts";
import { Child, type Outcome } from "./child.ts";
import { NbdClient } from "./nbd-client.ts";
import { Scratch } from "./scratch.ts";

export const CHECKOUT = join(import.meta.dirname, "..", "..");
export const READY = /^Archipelago is ready: NBD on (\S+), API on (\S+)\n/m;

/** The built command, or with ARCHIPELAGO_FROM_SOURCE=1 its source, which needs no build. */
export function commandOf(name: "archipelago" | "vlmc", checkout = CHECKOUT): string[] {
  const script =
    process.env.ARCHIPELAGO_FROM_SOURCE === "1" && checkout === CHECKOUT
      ? entryPoint(name)
      : join(checkout, `dist/cli/${name}.js`);
  return [process.execPath, script];
}

/** Fails if there is none. */
export async function removePools(cacheDirectory: string): Promise<void> {
  const pools = (await readdir(cacheDirectory)).filter((name) => name.endsWith(".pool"));
  if (pools.length === 0) throw new Error(`there is no pool in ${cacheDirectory}`);
  for (const name of pools) await rm(join(cacheDirectory, name));
}

/** Archipelago as its clients and operators see it, whether it is one process or many. */
export abstract class Deployment {
  /** Holds the store and the sockets. Tests may keep their own files here. */
  readonly scratch = new Scratch();
  protected readonly sharedMemory = new Scratch("/dev/shm");
  /** What the API's clients show, if it asks for a certificate. */
  protected tls?: TlsPaths;
  nbdAddress = "";
  apiAddress = "";
  readonly #apiClients = new Map<string, ApiClient>();

  /** A client of the current process: do not keep it across a restart. */
  get api(): ApiClient {
    return this.apiAt(this.apiAddress);
  }

  apiAt(address: string): ApiClient {
    if (!this.#apiClients.has(address))
      this.#apiClients.set(address, new ApiClient(parseAddress(address), this.tls));
    return this.#apiClients.get(address)!;
  }

  uri(name = "", nbdAddress = this.nbdAddress): string {
    const path = encodeURIComponent(name);
    return nbdAddress.startsWith("unix:")
      ? `nbd+unix:///${path}?socket=${nbdAddress.slice("unix:".length)}`
      : `nbd://${nbdAddress}/${path}`;
  }

  /** A client that, unlike QEMU's tools, flushes only when told to. It ends with the process. */
  connect(name: string, nbdAddress = this.nbdAddress): Promise<NbdClient> {
    return NbdClient.open(parseAddress(nbdAddress), name);
  }

  /** Runs a `vlmc` command that must succeed, and gives its standard output. */
  vlmc(...args: string[]): Promise<string> {
    return this.#vlmc(args).succeed();
  }

  /** Runs a `vlmc` command that may fail. */
  attemptVlmc(...args: string[]): Promise<Outcome> {
    return this.#vlmc(args).finish();
  }

  /** A subclass ends its processes first. */
  async dispose(): Promise<void> {
    this.closeApiClients();
    this.scratch.remove();
    this.sharedMemory.remove();
  }

  protected get tlsFlags(): string[] {
    return this.tls ? flagsOf(this.tls) : [];
  }

  /** A channel that saw its server die backs off before it reconnects; a new one does not. */
  protected closeApiClients(): void {
    for (const client of this.#apiClients.values()) client.close();
    this.#apiClients.clear();
  }

  #vlmc(args: string[]): Child {
    return new Child([...commandOf("vlmc"), ...this.tlsFlags, ...args], {
      env: { ARCHIPELAGO_API: this.apiAddress },
    });
  }
}
