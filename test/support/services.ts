import type { Mapping } from "../../services/common/contracts/admin.ts";
import { ArchipelagoError } from "../../services/common/contracts/errors.ts";
import type { Member } from "../../services/launch/local-cluster/plan.ts";
import { Deployment } from "./deployment.ts";
import { writtenBytes } from "./processes.ts";
import { until } from "./wait.ts";

export type Role = Member["role"];
export type RunningMember = Member & { readonly pid: number };

/** Each question is passed on to every service, so asking more often would be a load of its own. */
const POLL_MS = 100;

/** Separate services, however they were started. The default addresses are vlmcd1's and mapperd1's. */
export abstract class Services extends Deployment {
  /** As they are now. */
  abstract get members(): RunningMember[];

  /** The end of each service's log. */
  abstract logs(): string;

  /** A cached also goes by the name of its node, as it does in `vlmc`. */
  member(name: string): RunningMember {
    const found = this.members.find((it) => it.name === name || (it.role === "cached" && it.node === name));
    if (!found) throw new Error(`there is no service named ${name}`);
    return found;
  }

  namesOf(role: Role): string[] {
    return this.members.filter((member) => member.role === role).map(({ name }) => name);
  }

  /** The NBD address of a vlmcd, for `uri` and `connect`. */
  nbdOf(vlmcd: string): string {
    return this.member(vlmcd).nbd!;
  }

  /** Runs `work`, and names the service of a role that passed on the most bytes meanwhile. */
  async busiest(role: Role, work: () => Promise<unknown>): Promise<string> {
    const members = this.members.filter((member) => member.role === role);
    const before = members.map(({ pid }) => writtenBytes(pid));
    await work();
    const amounts = members.map(({ pid }, index) => writtenBytes(pid) - before[index]);
    return members[amounts.indexOf(Math.max(...amounts))].name;
  }

  /** Waits until the owner of a volume shows all that `wanted` has. */
  untilMapped(name: string, wanted: Partial<Mapping> = {}): Promise<Mapping> {
    const fields = Object.entries({ name, role: "owner", ...wanted });
    return this.#until(`${name} to show ${JSON.stringify(wanted)}`, async () =>
      (await this.api.mappings()).find((mapping) => fields.every(([key, value]) => mapping[key] === value)),
    );
  }

  /** Waits until a volume whose clients have left is written back and let go. */
  async untilUnmapped(name: string): Promise<void> {
    await this.#until(`${name} to be let go`, async () => (await this.api.info(name)).holder === "");
  }

  /** Waits until every mapperd reaches every service, and no volume lacks a mirror that it wants. */
  async untilHealthy(): Promise<void> {
    await this.#until("a healthy cluster", async () => {
      for (const api of this.members.flatMap((member) => member.api ?? [])) {
        if ((await this.apiAt(api).status()).some(({ state }) => state === "down")) return false;
      }
      return (await this.api.mappings()).every(({ mirror }) => mirror === "ok" || mirror === "off");
    });
  }

  #until<T>(what: string, probe: () => Promise<T>): Promise<NonNullable<T>> {
    const unlessAway = (error: unknown) => {
      if (!(error instanceof ArchipelagoError && error.code === "unavailable")) throw error;
      this.closeApiClients();
      return undefined;
    };
    return until(what, () => probe().catch(unlessAway), POLL_MS);
  }
}
