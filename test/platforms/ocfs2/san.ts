import { truncate, writeFile } from "node:fs/promises";
import { attempt, type Outcome } from "../../support/child.ts";
import { Scratch } from "../../support/scratch.ts";
import { buildImages } from "./images.ts";
import { SanNode } from "./san-node.ts";

export const SAN_TOOLS = ["qemu-system-x86_64", "static busybox", "mke2fs", "mkfs.ocfs2", "Debian's kernel"];
const DISK_BYTES = 2 ** 30;

/** Two guests that share a disk with OCFS2 on it. */
export class San {
  readonly #scratch = new Scratch();
  readonly #disk = this.#scratch.path("san.raw");
  readonly nodes = [new SanNode(1, this.#scratch), new SanNode(2, this.#scratch)] as const;

  /** Boots both, with a blank disk. */
  async start(): Promise<void> {
    const images = await buildImages(this.#scratch);
    await writeFile(this.#disk, "");
    await truncate(this.#disk, DISK_BYTES);
    await this.onBoth((node) => node.boot(images, this.#disk));
  }

  /** By default as the manual says. No node may have the disk mounted. */
  async format(flags = "-C 4K --fs-features=sparse,unwritten"): Promise<void> {
    // mkfs asks before it overwrites a filesystem.
    await this.nodes[0].run("dd if=/dev/zero of=/dev/vda bs=1M count=1 conv=fsync");
    await this.nodes[0].run(`mkfs.ocfs2 -q -b 4K -N 2 -J size=32M ${flags} /dev/vda`);
  }

  onBoth<T>(work: (node: SanNode) => Promise<T>): Promise<T[]> {
    return Promise.all(this.nodes.map(work));
  }

  /** A full check that repairs nothing. No node may have the disk mounted. */
  fsck(): Promise<Outcome> {
    return attempt("fsck.ocfs2", "-f", "-n", this.#disk);
  }

  consoles(): string {
    return this.nodes.map((node) => node.console()).join("\n");
  }

  async dispose(): Promise<void> {
    await this.onBoth((node) => node.kill());
    this.#scratch.remove();
  }
}
