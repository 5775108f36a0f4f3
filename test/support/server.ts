import { Child, type Outcome } from "./child.ts";
import { Deployment, READY, commandOf, removePools } from "./deployment.ts";

export { CHECKOUT, commandOf } from "./deployment.ts";

export interface ServerOptions {
  readonly transport?: "unix" | "tcp";
  readonly cacheSize?: string;
  readonly cacheMode?: "writeback" | "writethrough" | "off";
  /** In place of the server's own temporary directories. The caller removes these. */
  readonly dataDirectory?: string;
  /** For `--store`, in place of a directory. */
  readonly store?: string;
  readonly cacheDirectory?: string;
  /** More flags for `serve`. */
  readonly flags?: readonly string[];
  /** A command that `serve` runs under. It must exec, so that signals reach the server. */
  readonly wrapper?: readonly string[];
}

/** A real `archipelago serve` process, with directories and addresses that last across restarts. */
export class Server extends Deployment {
  #options: ServerOptions;
  #child?: Child;

  /** Prepares a server without starting it. */
  constructor(options: ServerOptions = {}) {
    super();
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
    return this.#options.cacheDirectory ?? this.sharedMemory.directory;
  }

  /** The process that was started last. */
  get child(): Child {
    if (!this.#child) throw new Error("the server was never started");
    return this.#child;
  }

  /** Starts the process without waiting for it. `changes` also hold for later starts. */
  launch(changes: ServerOptions = {}): Child {
    if (this.#child?.isRunning) throw new Error("the server is already running");
    this.#options = { ...this.#options, ...changes };
    const { wrapper = [], store, cacheSize = "64M", cacheMode, flags = [] } = this.#options;
    this.#child = new Child(
      [
        ...wrapper,
        ...commandOf("archipelago"),
        "serve",
        ...(store ? ["--store", store] : ["--data", this.dataDirectory]),
        ...["--nbd", this.nbdAddress, "--api", this.apiAddress],
        ...["--cache-dir", this.cacheDirectory, "--cache-size", cacheSize],
        ...(cacheMode ? ["--cache-mode", cacheMode] : []),
        ...flags,
      ],
      { cwd: this.scratch.directory },
    );
    return this.#child;
  }

  async start(changes: ServerOptions = {}): Promise<this> {
    const ready = await this.launch(changes).printed(READY);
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
  losePool(): Promise<void> {
    return removePools(this.cacheDirectory);
  }

  override async dispose(): Promise<void> {
    if (this.#child) await this.kill();
    await super.dispose();
  }

  #end(signal: NodeJS.Signals): Promise<Outcome> {
    this.closeApiClients();
    return this.child.kill(signal);
  }
}
