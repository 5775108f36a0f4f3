import { chmod, copyFile, cp, mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Child, run } from "../child.ts";
import type { Scratch } from "../scratch.ts";
import type { Kernel } from "./kernel.ts";

/** Builds an initramfs that mounts the first virtio disk as the root, and gives its path. */
export async function buildInitramfs(scratch: Scratch, kernel: Kernel): Promise<string> {
  const tree = scratch.path("initramfs");
  await plantBusybox(tree, "initramfs-init.sh", ["mnt"]);
  await cp(kernel.modulesDirectory, join(tree, "modules"), { recursive: true });
  const archive = scratch.path("initramfs.cpio");
  await new Child(["sh", "-c", 'find . | busybox cpio -o -H newc > "$0"', archive], { cwd: tree }).succeed();
  return archive;
}

/** Builds a raw ext4 image that runs root-init.sh and holds `files` in its root, and gives its path. */
export async function buildRootDisk(scratch: Scratch, files: Record<string, Buffer>): Promise<string> {
  const tree = scratch.path("root");
  await plantBusybox(tree, "root-init.sh", ["proc", "written"]);
  for (const [name, content] of Object.entries(files)) await writeFile(join(tree, name), content);
  const image = scratch.path("root.raw");
  await run("mke2fs", "-q", "-t", "ext4", "-b", "4096", "-d", tree, image, "512M");
  return image;
}

async function plantBusybox(tree: string, init: string, directories: string[]): Promise<void> {
  for (const name of ["bin", "dev", ...directories]) await mkdir(join(tree, name), { recursive: true });
  await copyFile((await run("sh", "-c", "command -v busybox")).trim(), join(tree, "bin", "busybox"));
  await copyFile(join(import.meta.dirname, init), join(tree, "init"));
  await chmod(join(tree, "init"), 0o755);
}
