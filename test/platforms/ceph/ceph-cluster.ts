import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { Child, run } from "../../support/child.ts";
import { installPackages } from "../../support/packages.ts";
import { Scratch } from "../../support/scratch.ts";
import { GiB } from "../../support/units.ts";

export const CEPH_TOOLS = ["ceph", "ceph-mon", "ceph-mgr", "ceph-osd", "rados", "rbd"];
export const POOL = "volumes";

const NAMES = { mon: "a", mgr: "a", osd: "0" };
type Daemon = keyof typeof NAMES;

export function installCeph(): void {
  installPackages("ceph-common", "ceph-mgr", "ceph-mon", "ceph-osd", "librados2", "qemu-block-extra");
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** A monitor and a BlueStore OSD on loopback, with cephx and one pool without replicas. */
export class CephCluster {
  readonly #scratch = new Scratch();
  readonly #daemons = new Map<Daemon, Child>();
  readonly configuration = this.#scratch.path("ceph.conf");

  async start(): Promise<this> {
    const path = (name: string) => this.#scratch.path(name);
    const [fsid, osdId] = [randomUUID(), randomUUID()];
    const address = `[v2:127.0.0.1:${await freePort()}]`;
    for (const directory of ["mon", "mgr", "osd"]) mkdirSync(path(directory));
    writeFileSync(this.configuration, this.#settings(fsid, address));

    const all = "allow *";
    const users = {
      "mon.": { mon: all },
      "client.admin": { mon: all, osd: all, mgr: all },
      "mgr.a": { mon: "allow profile mgr", osd: all },
      "osd.0": { mon: "allow profile osd", osd: all, mgr: "allow profile osd" },
    };
    writeFileSync(path("keyring"), "");
    for (const [user, caps] of Object.entries(users)) {
      const flags = Object.entries(caps).flatMap((cap) => ["--cap", ...cap]);
      await run("ceph-authtool", path("keyring"), "--gen-key", "--name", user, ...flags);
    }
    await run("monmaptool", "--create", "--fsid", fsid, "--addv", NAMES.mon, address, path("monmap"));
    await this.tool(
      "ceph-mon",
      "--mkfs",
      "-i",
      NAMES.mon,
      "--monmap",
      path("monmap"),
      "--keyring",
      path("keyring"),
    );
    this.launch("mon");
    await Promise.all([
      this.tool("ceph", "osd", "new", osdId, NAMES.osd),
      this.tool("ceph", "osd", "pool", "create", POOL, "8"),
      this.tool("ceph-osd", "--mkfs", "--no-mon-config", "-i", NAMES.osd, "--osd-uuid", osdId),
    ]);
    this.launch("osd");
    // A listing asks every placement group, and so waits for them all.
    const listing = new Child(["rados", "--conf", this.configuration, "--pool", POOL, "ls"]);
    const failures = [...this.#daemons.values()].map((daemon) =>
      daemon.until("it serves", () => !listing.isRunning),
    );
    await Promise.all([listing.succeed(), ...failures]).finally(() => listing.kill());
    return this;
  }

  /** Runs one of Ceph's commands as the administrator. */
  tool(command: string, ...args: string[]): Promise<string> {
    return run(command, "--conf", this.configuration, ...args);
  }

  /** There is no manager unless it is asked for. Only quotas and figures of space need one. */
  launch(daemon: Daemon): void {
    const argv = [`ceph-${daemon}`, "--conf", this.configuration, "--foreground", "-i", NAMES[daemon]];
    this.#daemons.set(daemon, new Child(argv));
  }

  async kill(daemon: Daemon): Promise<void> {
    await this.#daemons.get(daemon)?.kill();
  }

  /** What the OSD has allocated for the data of objects. */
  async allocatedBytes(): Promise<number> {
    const dump = await this.tool("ceph", "daemon", this.#scratch.path("osd.0.asok"), "perf", "dump");
    const { bluestore } = JSON.parse(dump);
    // Ceph 17 renamed it.
    return bluestore.bluestore_allocated ?? bluestore.allocated;
  }

  async dispose(): Promise<void> {
    await Promise.all([...this.#daemons.keys()].map((daemon) => this.kill(daemon)));
    this.#scratch.remove();
  }

  #settings(fsid: string, address: string): string {
    const { directory } = this.#scratch;
    return `[global]
fsid = ${fsid}
mon host = ${address}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
keyring = ${directory}/keyring
run dir = ${directory}
crash dir = ${directory}
admin socket = ${directory}/$name.asok
log file = ${directory}/$name.log
mon cluster log file = ${directory}/cluster.log
osd pool default size = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
# Changes of state are noticed soon.
paxos propose interval = 0.05
mon tick interval = 1
mgr stats period = 1
mgr tick period = 1
osd heartbeat interval = 1

[mon]
mon data = ${directory}/mon
mon data avail crit = 0
mon allow pool delete = true
mgr initial modules =

[mgr]
mgr data = ${directory}/mgr

[osd]
osd data = ${directory}/osd
osd objectstore = bluestore
bluestore block create = true
bluestore block size = ${20 * GiB}
osd memory target = ${GiB}

[client]
log file =
admin socket =
`;
  }
}
