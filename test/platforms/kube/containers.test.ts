import { GenericContainer, type StartedTestContainer, Wait } from "testcontainers";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { qemuIo } from "../../support/qemu-io.ts";
import { IMAGE_ARCHIVE } from "./cluster.ts";
import { Podman } from "./podman.ts";

const PORTS = { blocker: 10840, synapse: 10830, mapperd: 10810, cached: 10900, vlmcd: 10820 };
const NBD_PORT = 10809;
type Role = keyof typeof PORTS;

const peer = (role: Role) => `one=127.0.0.1:${PORTS[role]}`;

const FLAGS: Record<Role, string[]> = {
  blocker: ["--data=store"],
  synapse: [`--blockers=${peer("blocker")}`],
  mapperd: [
    "--name=one",
    `--synapses=${peer("synapse")}`,
    `--vlmcds=${peer("vlmcd")}`,
    `--caches=${peer("cached")}`,
  ],
  cached: ["--node=one", `--synapses=${peer("synapse")}`, "--cache-size=16M"],
  vlmcd: [
    ...["--name=one", "--node=one", "--no-mirror"],
    ...[`--mapperds=${peer("mapperd")}`, `--synapses=${peer("synapse")}`, `--caches=${peer("cached")}`],
  ],
};

describe("the image, with a container for each service", () => {
  const podman = new Podman();
  const containers = new Map<Role, StartedTestContainer>();

  async function start(role: Role): Promise<void> {
    // The host's network is the sandbox's, and on its loopback no certificate is needed.
    const container = new GenericContainer("localhost/archipelago:test")
      .withNetworkMode("host")
      .withCommand([role, ...FLAGS[role]])
      .withWaitStrategy(Wait.forLogMessage(/Ready on/))
      .withStartupTimeout(150_000);
    containers.set(role, await container.start());
  }

  async function inMapperd(...argv: string[]): Promise<string> {
    const { exitCode, output } = await containers.get("mapperd")!.exec(argv);
    expect(exitCode, output).toBe(0);
    return output;
  }

  beforeAll(async () => {
    await podman.start(IMAGE_ARCHIVE);
    for (const role of Object.keys(FLAGS)) await start(role as Role);
  });

  afterAll(async () => {
    for (const container of [...containers.values()].reverse()) await container.stop();
    await podman.stop();
  });

  it("reads from a clone what was written to its origin", async () => {
    await inMapperd("vlmc", "create", "disk", "--size", "64M");
    await qemuIo(`nbd://127.0.0.1:${NBD_PORT}/disk`, "write -P 0x5a 3M 2M");
    await inMapperd("vlmc", "snapshot", "disk", "golden");
    await inMapperd("vlmc", "clone", "golden", "copy");
    await qemuIo(`nbd://127.0.0.1:${NBD_PORT}/copy`, "read -P 0 0 3M", "read -P 0x5a 3M 2M");
  });

  it("does not run as root", async () => {
    expect((await inMapperd("id", "-u")).trim()).toBe("1000");
  });

  it("has the tools of the CSI driver, and librados", async () => {
    const tools = "blkdiscard blkid e2fsck findmnt mkfs.ext4 mkfs.xfs modprobe mount resize2fs xfs_growfs";
    await inMapperd("sh", "-ec", `for tool in ${tools}; do command -v $tool; done`);
    expect(await inMapperd("ldconfig", "-p")).toContain("librados.so.2");
  });
});
