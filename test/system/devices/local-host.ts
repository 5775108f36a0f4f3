import { Child, type Outcome } from "../../support/child.ts";
import { commandOf } from "../../support/server.ts";
import { Host } from "./host.ts";

/** This machine, inside a mount namespace that nothing else sees. */
export class LocalHost extends Host {
  #namespace!: Child;
  #keeperProcess?: Child;

  get nbdAddress(): string {
    return this.server.nbdAddress;
  }

  get #enter(): string[] {
    return ["nsenter", `--target=${this.#namespace.pid}`, "--mount"];
  }

  async start(): Promise<void> {
    this.#namespace = new Child(["unshare", "--mount", "sh", "-c", "echo unshared; exec cat"]);
    await this.#namespace.printed(/unshared/);
    await this.run("mount -t tmpfs tmp /tmp; head -c 1M /dev/urandom >/tmp/seed");
  }

  async attempt(command: string): Promise<{ code: number | null; output: string }> {
    const { code, stdout, stderr } = await new Child([...this.#enter, "sh", "-c", command]).finish();
    return { code, output: stdout + stderr };
  }

  /** It has a mount namespace to itself, as a keeper in its own container does. */
  async startKeeper(wrapper = ["unshare", "--mount"]): Promise<Child> {
    const address = `unix:${this.server.scratch.path("keeper.sock")}`;
    const flags = [
      "--listen",
      address,
      "--state-dir",
      this.server.scratch.path("keeper"),
      "--driver",
      "fuse",
    ];
    this.#keeperProcess = new Child([...wrapper, ...commandOf("archipelago"), "keeper", ...flags], {
      // Meant for the other services.
      env: { ARCHIPELAGO_TLS_CERT: "/nowhere" },
    });
    await this.#keeperProcess.printed(/^Ready/);
    this.connectKeeper(address);
    return this.#keeperProcess;
  }

  get keeperLog(): string {
    return this.#keeperProcess?.stderr ?? "";
  }

  async endKeeper(signal: NodeJS.Signals): Promise<Outcome | undefined> {
    this.connectKeeper();
    return this.#keeperProcess?.kill(signal);
  }

  async dispose(): Promise<void> {
    await this.endKeeper("SIGKILL");
    await this.#namespace?.kill();
  }
}

export const LOCAL_TOOLS = ["mount namespaces", "FUSE and loop devices"];
