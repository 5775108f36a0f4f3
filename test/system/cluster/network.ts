import { Child, run } from "../../support/child.ts";
import { IS_ROOT } from "../../support/private-mount.ts";

const RULES = `
table ip faults {
  set cut { type ipv4_addr . ipv4_addr; }
  chain links { type filter hook forward priority 0; ip saddr . ip daddr @cut drop; }
}`;

export interface Host {
  readonly address: string;
  /** A command under this runs on the host. */
  readonly wrapper: string[];
}

/**
 * Hosts in network namespaces of their own, each wired to a router in another. It has no link to the
 * machine's network, and ends with the processes that hold the namespaces.
 */
export class Network {
  readonly #holders: Child[] = [];
  readonly #hosts = new Map<string, Host>();
  /** A command under this runs on the router, which reaches every host whatever is cut. */
  router: string[] = [];

  async start(): Promise<void> {
    this.router = (
      await this.#newNamespace(["unshare", "--net", ...(IS_ROOT ? [] : ["--map-root-user"])])
    ).wrapper;
    await run(...this.router, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward");
    await this.#nft(RULES);
  }

  async addHost(name: string): Promise<void> {
    const number = this.#hosts.size + 1;
    const [gateway, address, port] = [`10.0.${number}.1`, `10.0.${number}.2`, `port${number}`];
    const { pid, wrapper } = await this.#newNamespace([...this.router, "unshare", "--net"]);
    await this.#ip(this.router, [
      `link add ${port} type veth peer name eth0 netns ${pid}`,
      `address add ${gateway}/24 dev ${port}`,
      `link set ${port} up`,
    ]);
    await this.#ip(wrapper, [
      "link set lo up",
      `address add ${address}/24 dev eth0`,
      "link set eth0 up",
      `route add default via ${gateway}`,
    ]);
    this.#hosts.set(name, { address, wrapper });
  }

  host(name: string): Host {
    return this.#hosts.get(name)!;
  }

  /** Runs `work` while every packet between one group and the other is dropped without a word. */
  async whileCut<T>(group: string[], others: string[], work: () => Promise<T>): Promise<T> {
    const [near, far] = [group, others].map((names) => names.map((name) => this.host(name).address));
    const pairs = near.flatMap((a) => far.flatMap((b) => [`${a} . ${b}`, `${b} . ${a}`]));
    await this.#nft(`add element ip faults cut { ${pairs.join(", ")} }`);
    try {
      return await work();
    } finally {
      await this.#nft("flush set ip faults cut");
    }
  }

  async dispose(): Promise<void> {
    await Promise.all(this.#holders.map((holder) => holder.kill()));
  }

  async #newNamespace(unshare: string[]): Promise<{ pid: number; wrapper: string[] }> {
    const holder = new Child([...unshare, "sh", "-c", "echo unshared; exec cat"]);
    this.#holders.push(holder);
    await holder.printed(/unshared/);
    const asUser = IS_ROOT ? [] : ["--user", "--preserve-credentials"];
    return { pid: holder.pid, wrapper: ["nsenter", `--target=${holder.pid}`, "--net", ...asUser] };
  }

  async #ip(wrapper: string[], commands: string[]): Promise<void> {
    const ip = new Child([...wrapper, "ip", "-batch", "-"]);
    ip.send(commands.join("\n"));
    await ip.succeed();
  }

  async #nft(script: string): Promise<void> {
    if (this.router.length === 0) throw new Error("there is no namespace yet to keep the rules in");
    await run(...this.router, "nft", script);
  }
}
