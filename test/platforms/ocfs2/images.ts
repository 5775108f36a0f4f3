import { join } from "node:path";
import { type Images, buildNodeImages } from "../../support/guest/node-images.ts";
import type { Scratch } from "../../support/scratch.ts";

export type { Images };

/** The cloud kernel has no OCFS2. */
const KERNEL = {
  name: "ocfs2-kernel",
  package: "linux-image-amd64",
  modules: [
    ...["virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "crc32c_generic", "ext4"],
    ...["ocfs2", "ocfs2_stack_o2cb"],
  ],
};
const TOOLS = ["o2cb", "mkfs.ocfs2", "mount.ocfs2", "ocfs2_hb_ctl"];

export function buildImages(scratch: Scratch): Promise<Images> {
  return buildNodeImages(scratch, {
    kernel: KERNEL,
    init: join(import.meta.dirname, "node-init.sh"),
    tools: TOOLS,
    directories: ["etc/ocfs2", "san"],
    scripts: "test/platforms/ocfs2/in-guest",
  });
}
