import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Child } from "../../support/child.ts";
import { askMonitor, monitorFlags } from "../../support/guest/monitor.ts";
import { buildNodeImages } from "../../support/guest/node-images.ts";
import { Host } from "./host.ts";

const KERNEL = {
  name: "nbd-kernel",
  package: "linux-image-cloud-amd64",
  modules: ["virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "crc32c_generic", "ext4", "nbd"],
};
const RELAY_PORT = 7000;

/** A QEMU guest with the kernel's NBD driver. The server stays outside, on the loopback. */
export class GuestHost extends Host {
  #qemu?: Child;
  #commandCount = 0;

  get nbdAddress(): string {
    return this.server.nbdAddress.replace("127.0.0.1", "10.0.2.2");
  }

  #path(extension: string): string {
    return this.server.scratch.path(`guest.${extension}`);
  }

  async boot(): Promise<void> {
    const images = await buildNodeImages(this.server.scratch, {
      kernel: KERNEL,
      init: join(import.meta.dirname, "guest-init.sh"),
      tools: ["mke2fs"],
      directories: ["mnt"],
      scripts: "test/system/devices/in-guest",
    });
    this.#qemu = new Child([
      "qemu-system-x86_64",
      ...["-accel", "tcg", "-m", "768", "-nodefaults", "-display", "none", "-no-reboot"],
      ...["-kernel", images.kernel, "-initrd", images.initramfs, "-serial", `file:${this.#path("log")}`],
      ...["-append", "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off"],
      ...["-drive", `if=virtio,format=raw,readonly=on,file=${images.product}`],
      ...["-netdev", `user,id=host,ipv6=off,hostfwd=tcp:127.0.0.1:0-:${RELAY_PORT}`],
      ...["-device", "virtio-net-pci,netdev=host,romfile="],
      ...["-chardev", "stdio,id=commands", "-device", "virtio-serial-pci"],
      ...["-device", "virtserialport,chardev=commands", "-device", "virtio-rng-pci"],
      ...monitorFlags(this.#path("qmp")),
    ]);
    await this.#qemu.printed(/^ready$/m);
  }

  /** The end of the kernel's and the keeper's log. */
  get console(): string {
    return existsSync(this.#path("log")) ? readFileSync(this.#path("log"), "utf8").slice(-4000) : "";
  }

  async attempt(command: string): Promise<{ code: number; output: string }> {
    const id = ++this.#commandCount;
    this.#qemu!.send(`${id} ${Buffer.from(command).toString("base64")}`);
    const [, code, output] = await this.#qemu!.printed(new RegExp(`^${id} (\\d+) (\\S*)\n`, "m"));
    return { code: Number(code), output: Buffer.from(output, "base64").toString() };
  }

  /** With its default settings. */
  async startKeeper(): Promise<void> {
    await this.run(`
      : >/tmp/ready
      /product/node /product/dist/cli/archipelago.js keeper >/tmp/ready 2>/dev/console &
      echo $! >/tmp/keeper.pid
      until [ -s /tmp/ready ]; do kill -0 $!; sleep 0.5; done`);
    const table = await askMonitor(this.#path("qmp"), "human-monitor-command", {
      "command-line": "info usernet",
    });
    this.connectKeeper(`127.0.0.1:${new RegExp(`(\\d+) +10\\.0\\.2\\.15 +${RELAY_PORT}`).exec(table)![1]}`);
  }

  async killKeeper(): Promise<void> {
    this.connectKeeper();
    await this.run(
      "pid=$(cat /tmp/keeper.pid); kill -9 $pid; while [ -e /proc/$pid/exe ]; do sleep 0.1; done",
    );
  }

  async dispose(): Promise<void> {
    this.connectKeeper();
    await this.#qemu?.kill();
  }
}
