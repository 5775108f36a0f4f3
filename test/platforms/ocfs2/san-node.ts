import { existsSync, readFileSync } from "node:fs";
import { Child } from "../../support/child.ts";
import { askMonitor, monitorFlags } from "../../support/guest/monitor.ts";
import type { Scratch } from "../../support/scratch.ts";
import type { Images } from "./images.ts";

export const SAFE_OPTIONS = "barrier=1,noatime";
export const ARCHIPELAGO = "/product/node /product/dist/cli/archipelago.js";
export const STORE = "/san/store";

/**
 * A node is declared dead after 30 s, which is half of o2cb's default. Any less, and a guest that a busy
 * host keeps waiting would fence itself.
 */
const TIMEOUTS = "DEAD_THRESHOLD=16 IDLE_MS=25000";
const GUEST_PORTS = { blocker: 10840, http: 10841 };

/** One QEMU guest on the shared disk. It reaches only the other guest, and the host reaches only its blocker. */
export class SanNode {
  readonly name: string;
  /** On the host's loopback. */
  readonly addresses = { blocker: "", http: "" };
  readonly #number: number;
  readonly #scratch: Scratch;
  #qemu?: Child;
  #commandCount = 0;

  constructor(number: 1 | 2, scratch: Scratch) {
    this.name = `node${number}`;
    this.#number = number;
    this.#scratch = scratch;
  }

  get isRunning(): boolean {
    return this.#qemu?.isRunning ?? false;
  }

  #path(extension: string, number = this.#number): string {
    return this.#scratch.path(`node${number}.${extension}`);
  }

  async boot(images: Images, disk: string): Promise<void> {
    const wire = `local.type=unix,local.path=${this.#path("net")},remote.type=unix,remote.path=${this.#path("net", 3 - this.#number)}`;
    const forwards = Object.values(GUEST_PORTS).map((port) => `hostfwd=tcp:127.0.0.1:0-:${port}`);
    this.#qemu = new Child([
      "qemu-system-x86_64",
      ...["-accel", "tcg", "-m", "768", "-nodefaults", "-display", "none", "-no-reboot"],
      ...["-kernel", images.kernel, "-initrd", images.initramfs, "-serial", `file:${this.#path("log")}`],
      "-append",
      `console=ttyS0 quiet panic=-1 no_timer_check mitigations=off NODE=${this.#number} ${TIMEOUTS}`,
      // The flushes are counted and then dropped: what outlives a guest is the host's page cache.
      ...["-drive", `if=none,id=san,format=raw,cache=unsafe,file=${disk}`],
      ...["-device", "virtio-blk-pci,drive=san,share-rw=on"],
      ...["-drive", `if=none,id=product,format=raw,readonly=on,file=${images.product}`],
      ...["-device", "virtio-blk-pci,drive=product"],
      ...["-netdev", `dgram,id=peer,${wire}`],
      ...["-device", `virtio-net-pci,netdev=peer,romfile=,mac=52:54:00:00:50:0${this.#number}`],
      ...["-netdev", `user,id=host,restrict=on,ipv6=off,${forwards.join()}`],
      ...["-device", "virtio-net-pci,netdev=host,romfile="],
      ...["-chardev", "stdio,id=commands", "-device", "virtio-serial-pci"],
      ...["-device", "virtserialport,chardev=commands", "-device", "virtio-rng-pci"],
      ...monitorFlags(this.#path("qmp")),
    ]);
    await this.#printed(/^ready$/m);
    const table = await askMonitor(this.#path("qmp"), "human-monitor-command", {
      "command-line": "info usernet",
    });
    for (const [name, port] of Object.entries(GUEST_PORTS))
      this.addresses[name] = `127.0.0.1:${new RegExp(`(\\d+) +10\\.0\\.2\\.15 +${port}`).exec(table)![1]}`;
  }

  #printed(pattern: RegExp): Promise<RegExpExecArray> {
    return this.#qemu!.printed(pattern).catch((error) => {
      throw new Error(`${error.message}\n${this.console()}`);
    });
  }

  /** The end of the kernel's and the blocker's log. */
  console(): string {
    const path = this.#path("log");
    return `${this.name}:\n${existsSync(path) ? readFileSync(path, "utf8").slice(-3000) : ""}`;
  }

  /** Runs a shell command that may fail. Several can run at once. */
  async attempt(command: string): Promise<{ code: number; output: string }> {
    const id = ++this.#commandCount;
    this.#qemu!.send(`${id} ${Buffer.from(command).toString("base64")}`);
    const [, code, output] = await this.#printed(new RegExp(`^${id} (\\d+) (\\S*)\n`, "m"));
    return { code: Number(code), output: Buffer.from(output, "base64").toString() };
  }

  /** Runs a shell command that must succeed, and gives its output. */
  async run(command: string): Promise<string> {
    const { code, output } = await this.attempt(command);
    if (code !== 0) throw new Error(`on ${this.name}, "${command}" ended with ${code}:\n${output}`);
    return output;
  }

  async mount(options = SAFE_OPTIONS): Promise<void> {
    await this.run(`mount.ocfs2 /dev/vda /san -o ${options}`);
  }

  async startBlocker(): Promise<void> {
    const listeners = `--listen 10.0.2.15:${GUEST_PORTS.blocker} --http 10.0.2.15:${GUEST_PORTS.http} --insecure`;
    await this.run(`
      : >/tmp/ready
      ${ARCHIPELAGO} blocker --store ocfs2:${STORE} ${listeners} >/tmp/ready 2>/dev/console &
      echo $! >/tmp/blocker.pid
      until [ -s /tmp/ready ]; do kill -0 $! || exit 1; sleep 0.5; done`);
  }

  /** Stops the blocker, if there is one, and unmounts. */
  async leave(): Promise<void> {
    await this.run(`
      if [ -e /tmp/blocker.pid ]; then
        pid=$(cat /tmp/blocker.pid) && rm /tmp/blocker.pid && kill $pid
        while [ -e /proc/$pid/exe ]; do sleep 0.2; done
      fi
      umount /san`);
  }

  /** What this guest has asked of the shared disk, as the disk counts it. */
  async diskCounts(): Promise<{ flushes: number; writtenBytes: number }> {
    const disks = await askMonitor(this.#path("qmp"), "query-blockstats");
    const { stats } = disks.find(({ device }) => device === "san");
    return { flushes: stats.flush_operations, writtenBytes: stats.wr_bytes };
  }

  /** The messages that its lock manager has sent to the other node. */
  async lockMessageCount(): Promise<number> {
    return Number((await this.run("cat /sys/kernel/debug/o2net/stats")).split(",")[2]);
  }

  /** As a power cut would: its page cache is gone, and what reached the disk stays. */
  async kill(): Promise<void> {
    await this.#qemu?.kill();
  }
}
