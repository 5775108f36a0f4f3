import { truncate, writeFile } from "node:fs/promises";
import { attempt, type Outcome } from "../support/child.ts";
import { Scratch } from "../support/scratch.ts";
import { buildImages } from "./images.ts";
import { SanNode } from "./san-node.ts";

export const SAN_TOOLS = ["qemu-system-x86_64", "static busybox", "mke2fs", "mkfs.ocfs2", "Debian's kernel"];
const DISK_BYTES = 2 ** 30;

/** Two guests that share a disk with OCFS2 on it. */
export class San {
  readonly #scratch = new Scratch();
  readonly #disk = this.#scratch.path("san.raw");
  readonly nodes = [new SanNode(1, this.#scratch), new SanNode(2, this.#scratch)] as const;

  /** Boots both and formats the disk, but mounts nothing. */
  async start(): Promise<void> {
    const images = await buildImages(this.#scratch);
    await writeFile(this.#disk, "");
    await truncate(this.#disk, DISK_BYTES);
    await this.onBoth((node) => node.boot(images, this.#disk));
    await this.nodes[0].run(
      "mkfs.ocfs2 -q -b 4K -C 4K -N 2 -J size=32M --fs-features=sparse,unwritten,refcount /dev/vda",
    );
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
