import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { ApiClient } from "../../services/cli/api-client.ts";
import { parseAddress } from "../../services/common/address.ts";
import { Child, type Outcome } from "./child.ts";
import { NbdClient } from "./nbd-client.ts";
import { Scratch } from "./scratch.ts";

export const CHECKOUT = join(import.meta.dirname, "..", "..");

/** The built command, or with ARCHIPELAGO_FROM_SOURCE=1 its source, which needs no build. */
export function commandOf(name: "archipelago" | "vlmc"): string[] {
  const script =
    process.env.ARCHIPELAGO_FROM_SOURCE === "1" ? `services/cli/${name}.ts` : `dist/cli/${name}.js`;
  return [process.execPath, join(CHECKOUT, script)];
}

export interface ServerOptions {
  readonly transport?: "unix" | "tcp";
  readonly cacheSize?: string;
  readonly cacheMode?: "writeback" | "writethrough" | "off";
  /** In place of the server's own temporary directories. The caller removes these. */
  readonly dataDirectory?: string;
  readonly cacheDirectory?: string;
  /** More flags for `serve`. */
  readonly flags?: readonly string[];
  /** A command that `serve` runs under. It must exec, so that signals reach the server. */
  readonly wrapper?: readonly string[];
}

/** A real `archipelago serve` process, with directories and addresses that last across restarts. */
export class Server {
  /** Holds the store and the sockets. Tests may keep their own files here. */
  readonly scratch = new Scratch();
  readonly #sharedMemory = new Scratch("/dev/shm");
  #options: ServerOptions;
  #child?: Child;
  #api?: ApiClient;
  nbdAddress: string;
  apiAddress: string;

  /** Prepares a server without starting it. */
  constructor(options: ServerOptions = {}) {
    this.#options = options;
    const address = (name: string) =>
      options.transport === "tcp" ? "127.0.0.1:0" : `unix:${this.scratch.path(name)}`;
    this.nbdAddress = address("nbd.sock");
    this.apiAddress = address("api.sock");
  }

  get dataDirectory(): string {
    return this.#options.dataDirectory ?? this.scratch.path("data");
  }

  get cacheDirectory(): string {
    return this.#options.cacheDirectory ?? this.#sharedMemory.directory;
  }

  /** The process that was started last. */
  get child(): Child {
    if (!this.#child) throw new Error("the server was never started");
    return this.#child;
  }

  /** A client of the current process: do not keep it across a restart. */
  get api(): ApiClient {
    return (this.#api ??= new ApiClient(parseAddress(this.apiAddress)));
  }

  uri(name = ""): string {
    const path = encodeURIComponent(name);
    return this.nbdAddress.startsWith("unix:")
      ? `nbd+unix:///${path}?socket=${this.nbdAddress.slice("unix:".length)}`
      : `nbd://${this.nbdAddress}/${path}`;
  }

  /** A client that, unlike QEMU's tools, flushes only when told to. It ends with the process. */
  connect(name: string): Promise<NbdClient> {
    return NbdClient.open(parseAddress(this.nbdAddress), name);
  }

  /** Starts the process without waiting for it. `changes` also hold for later starts. */
  launch(changes: ServerOptions = {}): Child {
    if (this.#child?.isRunning) throw new Error("the server is already running");
    this.#options = { ...this.#options, ...changes };
    const { wrapper = [], cacheSize = "64M", cacheMode, flags = [] } = this.#options;
    this.#child = new Child(
      [
        ...wrapper,
        ...commandOf("archipelago"),
        "serve",
        ...["--data", this.dataDirectory, "--nbd", this.nbdAddress, "--api", this.apiAddress],
        ...["--cache-dir", this.cacheDirectory, "--cache-size", cacheSize],
        ...(cacheMode ? ["--cache-mode", cacheMode] : []),
        ...flags,
      ],
      { cwd: this.scratch.directory },
    );
    return this.#child;
  }

  async start(changes: ServerOptions = {}): Promise<this> {
    const ready = await this.launch(changes).printed(/^Archipelago is ready: NBD on (\S+), API on (\S+)\n/m);
    [, this.nbdAddress, this.apiAddress] = ready;
    return this;
  }

  /** `kill -9`. */
  kill(): Promise<Outcome> {
    return this.#end("SIGKILL");
  }

  stop(signal: "SIGTERM" | "SIGINT" = "SIGTERM"): Promise<Outcome> {
    return this.#end(signal);
  }

  async crashAndRestart(changes: ServerOptions = {}): Promise<void> {
    await this.kill();
    await this.start(changes);
  }

  /** Removes the pool of a server that is down, as a reboot would. Fails if there is none. */
  async losePool(): Promise<void> {
    const pools = (await readdir(this.cacheDirectory)).filter((name) => name.endsWith(".pool"));
    if (pools.length === 0) throw new Error(`there is no pool in ${this.cacheDirectory}`);
    for (const name of pools) await rm(join(this.cacheDirectory, name));
  }

  /** Runs a `vlmc` command that must succeed, and gives its standard output. */
  vlmc(...args: string[]): Promise<string> {
    return this.#vlmc(args).succeed();
  }

  /** Runs a `vlmc` command that may fail. */
  attemptVlmc(...args: string[]): Promise<Outcome> {
    return this.#vlmc(args).finish();
  }

  async dispose(): Promise<void> {
    if (this.#child) await this.kill();
    this.scratch.remove();
    this.#sharedMemory.remove();
  }

  #vlmc(args: string[]): Child {
    return new Child([...commandOf("vlmc"), ...args], { env: { ARCHIPELAGO_API: this.apiAddress } });
  }

  #end(signal: NodeJS.Signals): Promise<Outcome> {
    // A channel that saw its server die backs off before it reconnects; a new one does not.
    this.#api?.close();
    this.#api = undefined;
    return this.child.kill(signal);
  }
}
