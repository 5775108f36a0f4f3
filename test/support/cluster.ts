import { once } from "node:events";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { parseAddress } from "../../services/common/contracts/address.ts";
import { makeCertificates } from "./certificates.ts";
import { Child, type Outcome } from "./child.ts";
import { READY, commandOf, removePools } from "./deployment.ts";
import { hasEnded } from "./processes.ts";
import { type RunningMember, Services } from "./services.ts";
import { until } from "./wait.ts";

export interface ClusterOptions {
  /** For each of the three caches. */
  readonly cacheSize?: string;
  /** In place of the cluster's own temporary directory. The caller removes it. */
  readonly dataDirectory?: string;
  /** Mutual TLS between the services and on the API, with new certificates. NBD clients may still do without. */
  readonly tls?: boolean;
  /** Whose build to run, if not this one's. */
  readonly checkout?: string;
  /** More flags for `cluster`. */
  readonly flags?: readonly string[];
}

const LOG_TAIL_CHARACTERS = 1500;

const killers = new Set<() => void>();
process.prependListener("exit", () => killers.forEach((kill) => kill()));

async function acceptsConnections(text: string): Promise<boolean> {
  const socket = connect(parseAddress(text));
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** A real `archipelago cluster`, whose services can be killed and frozen by name. */
export class Cluster extends Services {
  readonly #options: ClusterOptions;
  readonly #killAll = (): number[] => {
    if (!this.#supervisor?.isRunning) return [];
    // First, or it would start the others again. They are not left to notice, since a frozen one cannot.
    void this.#supervisor.kill();
    const pids = this.members.map(({ pid }) => pid).filter((pid) => !hasEnded(pid));
    for (const pid of pids) process.kill(pid, "SIGKILL");
    return pids;
  };
  #supervisor?: Child;

  /** Prepares a cluster without starting it. */
  constructor(options: ClusterOptions = {}) {
    super();
    this.#options = options;
    if (options.tls) this.tls = makeCertificates(this.scratch.path("tls"));
    killers.add(this.#killAll);
  }

  get dataDirectory(): string {
    return this.#options.dataDirectory ?? this.scratch.path("data");
  }

  /** The `archipelago cluster` process that was started last. */
  get child(): Child {
    if (!this.#supervisor) throw new Error("the cluster was never started");
    return this.#supervisor;
  }

  get members(): RunningMember[] {
    const path = join(this.dataDirectory, "cluster.json");
    return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : [];
  }

  logs(): string {
    const directory = join(this.dataDirectory, "run");
    const names = existsSync(directory) ? readdirSync(directory).filter((name) => name.endsWith(".log")) : [];
    const tailOf = (name: string) => readFileSync(join(directory, name), "utf8").slice(-LOG_TAIL_CHARACTERS);
    return [this.child.stderr, ...names.map((name) => `${name}:\n${tailOf(name)}`)].join("\n");
  }

  /** Starts the process without waiting for it. */
  launch(): Child {
    if (this.#supervisor?.isRunning) throw new Error("the cluster is already running");
    const { cacheSize = "64M", flags = [] } = this.#options;
    return (this.#supervisor = new Child(
      [
        ...commandOf("archipelago", this.#options.checkout),
        ...["cluster", "--data", this.dataDirectory],
        ...["--cache-dir", this.sharedMemory.directory, "--cache-size", cacheSize],
        ...this.tlsFlags,
        ...flags,
      ],
      { cwd: this.scratch.directory },
    ));
  }

  async start(): Promise<this> {
    [, this.nbdAddress, this.apiAddress] = await this.launch().printed(READY);
    return this;
  }

  /** Has it write everything back and end. */
  stop(): Promise<Outcome> {
    this.closeApiClients();
    return this.child.kill("SIGTERM");
  }

  /** Gives the service as it was, for `untilBack`. */
  signal(name: string, signal: NodeJS.Signals): RunningMember {
    const member = this.member(name);
    process.kill(member.pid, signal);
    return member;
  }

  /** Waits until another process listens in the place of `former`. */
  async untilBack(former: RunningMember): Promise<void> {
    await this.child.until(
      `${former.name} is back`,
      async () =>
        this.member(former.name).pid !== former.pid &&
        (await acceptsConnections(former.nbd ?? former.listen)),
    );
    if (former.api) this.closeApiClients();
  }

  /** Ends a service, and waits until it is back. */
  restart(name: string, signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    return this.untilBack(this.signal(name, signal));
  }

  /** Ends cacheds at one instant together with their pools, as a power cut would, and waits until they are back. */
  async loseNodes(...names: string[]): Promise<void> {
    const members = names.map((name) => this.signal(name, "SIGSTOP"));
    for (const { cacheDir } of members) await removePools(cacheDir!);
    await Promise.all(names.map((name) => this.restart(name)));
  }

  /** Runs `work` while some services are frozen. */
  async whileFrozen<T>(names: string[], work: () => Promise<T>): Promise<T> {
    for (const name of names) this.signal(name, "SIGSTOP");
    try {
      return await work();
    } finally {
      for (const name of names) this.signal(name, "SIGCONT");
    }
  }

  /** Runs `work` while some services are killed and kept from being started again, and waits until they are back. */
  async whileDead<T>(names: string[], work: () => Promise<T>): Promise<T> {
    void this.child.kill("SIGSTOP");
    const killed = names.map((name) => this.signal(name, "SIGKILL"));
    try {
      return await work();
    } finally {
      void this.child.kill("SIGCONT");
      for (const member of killed) await this.untilBack(member);
    }
  }

  override async dispose(): Promise<void> {
    const pids = this.#killAll();
    killers.delete(this.#killAll);
    await this.#supervisor?.exited;
    await until("the services to end", () => pids.every(hasEnded));
    await super.dispose();
  }
}
