import { chmod, copyFile, cp, mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { fetchKernel } from "../guest/kernel.ts";
import { Child, run } from "../support/child.ts";
import { CHECKOUT } from "../support/deployment.ts";
import type { Scratch } from "../support/scratch.ts";

/** The cloud kernel has no OCFS2. */
const KERNEL = {
  name: "ocfs2-kernel",
  package: "linux-image-amd64",
  modules: [
    ...["virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "crc32c_generic", "ext4"],
    ...["ocfs2", "ocfs2_stack_o2cb"],
  ],
};
const TOOLS = ["flock", "o2cb", "mkfs.ocfs2", "mount.ocfs2", "ocfs2_hb_ctl"];

export interface Images {
  readonly kernel: string;
  readonly initramfs: string;
  /** A disk with Node, this checkout's build and its dependencies. */
  readonly product: string;
}

const locate = async (command: string) => (await run("sh", "-c", `command -v ${command}`)).trim();

async function buildInitramfs(scratch: Scratch, modulesDirectory: string): Promise<string> {
  const tree = scratch.path("initramfs");
  for (const name of ["bin", "sbin", "dev", "proc", "sys", "tmp", "etc/ocfs2", "product", "san"])
    await mkdir(join(tree, name), { recursive: true });
  await cp(modulesDirectory, join(tree, "modules"), { recursive: true });
  await copyFile(await locate("busybox"), join(tree, "bin", "busybox"));
  await copyFile(join(import.meta.dirname, "node-init.sh"), join(tree, "init"));
  await chmod(join(tree, "init"), 0o755);

  const tools = await Promise.all(TOOLS.map(locate));
  await run("cp", ...tools, join(tree, "sbin"));
  const libraries = (await run("ldd", process.execPath, ...tools)).match(/\/\S+(?= \(0x)/g)!;
  await run("cp", "--dereference", "--parents", ...new Set(libraries), tree);

  const archive = scratch.path("initramfs.cpio");
  const pack = 'find . | busybox cpio -o -H newc -R 0:0 > "$0"';
  await new Child(["sh", "-c", pack, archive], { cwd: tree }).succeed();
  return archive;
}

async function buildProductDisk(scratch: Scratch): Promise<string> {
  const tree = scratch.path("product");
  await mkdir(tree);
  const { packages } = JSON.parse(await readFile(join(CHECKOUT, "package-lock.json"), "utf8"));
  const shipped = Object.keys(packages).filter((path) => {
    const { dev, os = ["linux"], cpu = ["x64"] } = packages[path];
    return path !== "" && !dev && os.includes("linux") && cpu.includes("x64");
  });
  const files = ["package.json", "dist", "proto", "test/ocfs2/in-guest", ...shipped];
  await new Child(["cp", "-R", "--parents", ...files, tree], { cwd: CHECKOUT }).succeed();
  await copyFile(process.execPath, join(tree, "node"));

  const image = scratch.path("product.raw");
  await run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-b", "4096", "-d", tree, image, "512M");
  return image;
}

export async function buildImages(scratch: Scratch): Promise<Images> {
  const [kernel, product] = await Promise.all([fetchKernel(KERNEL), buildProductDisk(scratch)]);
  return { kernel: kernel.image, initramfs: await buildInitramfs(scratch, kernel.modulesDirectory), product };
}
