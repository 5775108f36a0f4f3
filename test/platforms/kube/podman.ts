import { existsSync, writeFileSync } from "node:fs";
import { Child, run } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { CLUSTER_DIRECTORY } from "./cluster.ts";

/** Podman's Docker API, with storage of its own, for testcontainers in this process. */
export class Podman {
  readonly #scratch = new Scratch(CLUSTER_DIRECTORY);
  #service: Child | undefined;

  async start(imageArchive: string): Promise<void> {
    const path = (name: string) => this.#scratch.path(name);
    const openFiles = (await run("sh", "-c", "ulimit -Hn")).trim();
    // No limit may be raised, and crun refuses a machine that has both versions of cgroups.
    writeFileSync(
      path("containers.conf"),
      `[containers]
default_ulimits = ["nofile=${openFiles}:${openFiles}", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
`,
    );
    const env = { CONTAINERS_CONF: path("containers.conf") };
    // Its mounts must not reach the nodes, and they end with it.
    const podman = [
      "unshare",
      "--mount",
      "podman",
      "--root",
      path("root"),
      "--runroot",
      `/run/podman-${process.pid}`,
    ];
    await new Child([...podman, "load", "--input", imageArchive], { env }).succeed();
    const socket = path("api.sock");
    this.#service = new Child([...podman, "system", "service", "--time=0", `unix://${socket}`], { env });
    await this.#service.until("its socket", () => existsSync(socket));
    Object.assign(process.env, { DOCKER_HOST: `unix://${socket}`, TESTCONTAINERS_RYUK_DISABLED: "true" });
  }

  async stop(): Promise<void> {
    await this.#service?.kill("SIGTERM");
    this.#scratch.remove();
  }
}
