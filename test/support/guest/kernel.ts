import { existsSync } from "node:fs";
import { copyFile, mkdir, readFile, readdir, rename, writeFile } from "node:fs/promises";
import { userInfo } from "node:os";
import { basename, join } from "node:path";
import { Child, run } from "../child.ts";
import { Scratch } from "../scratch.ts";
import { CHECKOUT } from "../server.ts";

export interface KernelChoice {
  /** Of its directory in `.cache/`. */
  readonly name: string;
  readonly package: string;
  readonly modules: readonly string[];
}

/** A third of the size of the general kernel, and quicker to boot without KVM. */
const CLOUD_KERNEL: KernelChoice = {
  name: "guest-kernel",
  package: "linux-image-cloud-amd64",
  modules: ["virtio_pci", "virtio_blk", "crc32c_generic", "ext4"],
};
const CACHE = join(CHECKOUT, ".cache");

export interface Kernel {
  readonly image: string;
  /** Holds the chosen modules and what they need, named so that they sort in loading order. */
  readonly modulesDirectory: string;
}

/** Debian's kernel, downloaded once and kept in `.cache/`. */
export async function fetchKernel(choice = CLOUD_KERNEL): Promise<Kernel> {
  const directory = join(CACHE, choice.name);
  if (!existsSync(directory)) {
    await mkdir(CACHE, { recursive: true });
    const scratch = new Scratch(CACHE);
    try {
      await download(scratch, choice.package);
      await rename(await selectFiles(scratch, choice.modules), directory);
    } finally {
      scratch.remove();
    }
  }
  return { image: join(directory, "vmlinuz"), modulesDirectory: join(directory, "modules") };
}

async function download(scratch: Scratch, metapackage: string): Promise<void> {
  const name = /linux-image-\d\S+/.exec(await run("apt-cache", "depends", metapackage))?.[0];
  if (!name) throw new Error(`apt knows no ${metapackage}; run apt-get update`);
  // apt's own user cannot write to a private directory.
  const asThisUser = `-oAPT::Sandbox::User=${userInfo().username}`;
  await new Child(["apt-get", asThisUser, "download", name], { cwd: scratch.directory }).succeed();
  const [archive] = await readdir(scratch.directory);
  await run("dpkg-deb", "--extract", scratch.path(archive), scratch.path("package"));
}

async function selectFiles(scratch: Scratch, wanted: readonly string[]): Promise<string> {
  const paths = (await readdir(scratch.path("package"), { recursive: true })).map((path) =>
    scratch.path("package", path),
  );
  await mkdir(scratch.path("kernel", "modules"), { recursive: true });
  const image = paths.find((path) => basename(path).startsWith("vmlinuz"))!;
  await copyFile(image, scratch.path("kernel", "vmlinuz"));

  const modules = await modulesInLoadingOrder(paths, wanted);
  for (const [index, [name, content]] of [...modules].entries()) {
    await writeFile(
      scratch.path("kernel", "modules", `${String(index).padStart(2, "0")}-${name}.ko`),
      content,
    );
  }
  return scratch.path("kernel");
}

async function modulesInLoadingOrder(
  paths: string[],
  wanted: readonly string[],
): Promise<Map<string, Buffer>> {
  const ordered = new Map<string, Buffer>();
  async function add(name: string): Promise<void> {
    const fileName = new RegExp(`/${name.replace(/[-_]/g, "[-_]")}\\.ko(\\.xz)?$`);
    const path = paths.find((candidate) => fileName.test(candidate));
    // A module without a file is built into the kernel.
    if (!path || ordered.has(name)) return;
    if (path.endsWith(".xz")) await run("xz", "--decompress", path);
    const content = await readFile(path.replace(/\.xz$/, ""));
    const dependencies = /\0depends=([^\0]+)/.exec(content.toString("latin1"))?.[1].split(",") ?? [];
    for (const dependency of dependencies) await add(dependency);
    ordered.set(name, content);
  }
  for (const name of wanted) await add(name);
  return ordered;
}
