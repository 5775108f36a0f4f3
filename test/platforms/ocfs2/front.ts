import { Child } from "../../support/child.ts";
import { commandOf, Deployment } from "../../support/deployment.ts";
import type { SanNode } from "./san-node.ts";

/** A synapse, a mapperd and a vlmcd on the host. With no cached, every answered write is the guests' to keep. */
export class Front extends Deployment {
  readonly #services: Child[] = [];

  async start(nodes: readonly SanNode[]): Promise<void> {
    const socket = (name: string) => `unix:${this.scratch.path(name)}`;
    this.nbdAddress = socket("nbd");
    this.apiAddress = socket("mapperd");
    const synapses = ["--synapses", `s=${socket("synapse")}`];
    const flagsByRole = {
      synapse: ["--blockers", nodes.map(({ name, addresses }) => `${name}=${addresses.blocker}`).join()],
      mapperd: ["--name", "m", ...synapses, "--vlmcds", `v=${socket("vlmcd")}`],
      vlmcd: ["--name", "v", ...synapses, "--mapperds", `m=${this.apiAddress}`, "--nbd", this.nbdAddress],
    };
    for (const [role, flags] of Object.entries(flagsByRole)) {
      const service = new Child([...commandOf("archipelago"), role, "--listen", socket(role), ...flags]);
      this.#services.push(service);
      await service.printed(/^Ready/);
    }
  }

  logs(): string {
    return this.#services.map(({ stderr }) => stderr.slice(-2000)).join("\n");
  }

  override async dispose(): Promise<void> {
    await Promise.all(this.#services.map((service) => service.kill()));
    await super.dispose();
  }
}
