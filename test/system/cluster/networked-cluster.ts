import { join } from "node:path";
import type { Member } from "../../../services/launch/local-cluster/plan.ts";
import { Child } from "../../support/child.ts";
import { commandOf } from "../../support/deployment.ts";
import { type Role, type RunningMember, Services } from "../../support/services.ts";
import { Network } from "./network.ts";

const PORT = 7000;
const COUNTS: Record<Role, number> = { blocker: 2, synapse: 2, mapperd: 2, cached: 3, vlmcd: 2 };
const ROLES = Object.keys(COUNTS) as Role[];

/** Services that are started one by one, each on a host of its own, and talk over TCP. */
export class NetworkedCluster extends Services {
  readonly network = new Network();
  readonly #planned: Member[] = [];
  readonly #children = new Map<string, Child>();

  get members(): RunningMember[] {
    return this.#planned.map((member) => ({ ...member, pid: this.#children.get(member.name)!.pid }));
  }

  logs(): string {
    return [...this.#children].map(([name, { stderr }]) => `${name}:\n${stderr.slice(-1500)}`).join("\n");
  }

  async start(): Promise<void> {
    await this.network.start();
    for (const role of ROLES)
      for (let number = 1; number <= COUNTS[role]; number++) await this.#plan(role, number);
    for (const role of ROLES)
      await Promise.all(this.#planned.filter((it) => it.role === role).map((it) => this.#startMember(it)));
    this.nbdAddress = this.nbdOf("vlmcd1");
    this.apiAddress = this.member("mapperd1").api!;
  }

  /** Runs `work` while services are cut off from some others, or else from all. Nodes stand for their cacheds. */
  whileCut<T>(group: string[], others: string[] | "all", work: () => Promise<T>): Promise<T> {
    const namesOf = (names: string[]) => names.map((name) => this.member(name).name);
    const near = namesOf(group);
    const far = others === "all" ? this.#planned.map(({ name }) => name) : namesOf(others);
    return this.network.whileCut(
      near,
      far.filter((name) => !near.includes(name)),
      work,
    );
  }

  override async dispose(): Promise<void> {
    await Promise.all([...this.#children.values()].map((child) => child.kill()));
    await this.network.dispose();
    await super.dispose();
  }

  async #plan(role: Role, number: number): Promise<void> {
    const name = `${role}${number}`;
    await this.network.addHost(name);
    // Clients come in through the filesystem, which no cut touches.
    const socket = `unix:${this.scratch.path(`${name}.sock`)}`;
    this.#planned.push({
      ...{ name, role, node: `node${number}`, listen: `${this.network.host(name).address}:${PORT}` },
      ...(role === "vlmcd" && { nbd: socket }),
      ...(role === "mapperd" && { api: socket }),
    });
  }

  #peers(...roles: Role[]): string[] {
    return roles.flatMap((role) => [
      role === "cached" ? "--caches" : `--${role}s`,
      this.#planned
        .filter((member) => member.role === role)
        .map(({ name, node, listen }) => `${role === "cached" ? node : name}=${listen}`)
        .join(),
    ]);
  }

  #flagsOf({ name, role, node, nbd }: Member): string[] {
    // A cache that is cut off then writes back soon after it has been replaced, and not before.
    const cache = ["--cache-size", "64M", "--cache-dir", this.sharedMemory.path(name), "--dirty-age", "5"];
    return {
      blocker: ["--data", this.scratch.path("data")],
      synapse: this.#peers("blocker"),
      mapperd: ["--name", name, ...this.#peers(...ROLES)],
      cached: ["--node", node!, ...cache, ...this.#peers("synapse", "cached")],
      vlmcd: ["--name", name, "--node", node!, "--nbd", nbd!, ...this.#peers("mapperd", "cached", "synapse")],
    }[role];
  }

  async #startMember(member: Member): Promise<void> {
    const { name, role, listen, api } = member;
    const { address, wrapper } = this.network.host(name);
    const flags = ["--listen", listen, "--insecure", ...this.#flagsOf(member)];
    await this.#launch(name, [...wrapper, ...commandOf("archipelago"), role, ...flags]);
    if (!api) return;
    const relay = [join(import.meta.dirname, "relay.ts"), api.slice("unix:".length), address, String(PORT)];
    await this.#launch(`${name}'s relay`, [...this.network.router, process.execPath, ...relay]);
  }

  async #launch(name: string, argv: string[]): Promise<void> {
    const child = new Child(argv, { cwd: this.scratch.directory });
    this.#children.set(name, child);
    await child.printed(/^Ready/m);
  }
}
