import { chmod, copyFile, cp, mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Child, run } from "../child.ts";
import { CHECKOUT } from "../deployment.ts";
import type { Scratch } from "../scratch.ts";
import { type KernelChoice, fetchKernel } from "./kernel.ts";

export interface Recipe {
  readonly kernel: KernelChoice;
  /** The path of the first process's script. It ends by running /answer-commands. */
  readonly init: string;
  /** Commands of this machine, beside busybox. */
  readonly tools: readonly string[];
  readonly directories: readonly string[];
  /** A directory of the checkout that goes on the product's disk. */
  readonly scripts: string;
}

export interface Images {
  readonly kernel: string;
  readonly initramfs: string;
  /** A disk with Node, this checkout's build and its dependencies. */
  readonly product: string;
}

const locate = async (command: string) => (await run("sh", "-c", `command -v ${command}`)).trim();

async function buildInitramfs(scratch: Scratch, recipe: Recipe, modulesDirectory: string): Promise<string> {
  const tree = scratch.path("initramfs");
  for (const name of ["bin", "sbin", "dev", "proc", "sys", "tmp", "product", ...recipe.directories])
    await mkdir(join(tree, name), { recursive: true });
  await cp(modulesDirectory, join(tree, "modules"), { recursive: true });
  await copyFile(await locate("busybox"), join(tree, "bin", "busybox"));
  await copyFile(join(import.meta.dirname, "answer-commands.sh"), join(tree, "answer-commands"));
  await copyFile(recipe.init, join(tree, "init"));
  await chmod(join(tree, "init"), 0o755);

  const tools = await Promise.all(["flock", ...recipe.tools].map(locate));
  await run("cp", ...tools, join(tree, "sbin"));
  const libraries = (await run("ldd", process.execPath, ...tools)).match(/\/\S+(?= \(0x)/g)!;
  await run("cp", "--dereference", "--parents", ...new Set(libraries), tree);

  const archive = scratch.path("initramfs.cpio");
  const pack = 'find . | busybox cpio -o -H newc -R 0:0 > "$0"';
  await new Child(["sh", "-c", pack, archive], { cwd: tree }).succeed();
  return archive;
}

async function buildProductDisk(scratch: Scratch, scripts: string): Promise<string> {
  const tree = scratch.path("product");
  await mkdir(tree);
  const { packages } = JSON.parse(await readFile(join(CHECKOUT, "package-lock.json"), "utf8"));
  const shipped = Object.keys(packages).filter((path) => {
    const { dev, os = ["linux"], cpu = ["x64"] } = packages[path];
    return path !== "" && !dev && os.includes("linux") && cpu.includes("x64");
  });
  const files = ["package.json", "dist", "proto", "services", scripts, ...shipped];
  await new Child(["cp", "-R", "--parents", ...files, tree], { cwd: CHECKOUT }).succeed();
  await copyFile(process.execPath, join(tree, "node"));

  const image = scratch.path("product.raw");
  await run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-b", "4096", "-d", tree, image, "512M");
  return image;
}

/** What a guest needs to run this checkout's build. */
export async function buildNodeImages(scratch: Scratch, recipe: Recipe): Promise<Images> {
  const [kernel, product] = await Promise.all([
    fetchKernel(recipe.kernel),
    buildProductDisk(scratch, recipe.scripts),
  ]);
  return {
    kernel: kernel.image,
    initramfs: await buildInitramfs(scratch, recipe, kernel.modulesDirectory),
    product,
  };
}
