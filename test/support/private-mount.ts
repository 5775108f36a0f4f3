import { onTestFinished } from "vitest";
import { run } from "./child.ts";
import { startChild } from "./fixtures.ts";
import { Scratch } from "./scratch.ts";

export const IS_ROOT = process.getuid?.() === 0;

export interface PrivateMount {
  /** Where it is mounted, for the commands that run under `wrapper`. */
  readonly path: string;
  readonly wrapper: string[];
}

/**
 * A small filesystem in a mount namespace of its own, which lasts until the current test ends and is
 * never seen by the rest of the machine. ext4 takes a loop device, and so needs root.
 */
export async function mountPrivately(type: "tmpfs" | "ext4", sizeBytes: number): Promise<PrivateMount> {
  const scratch = new Scratch();
  onTestFinished(() => scratch.remove());
  const path = scratch.path("mount");
  const image = scratch.path("image");
  await run("mkdir", path);

  const unshare = ["unshare", "--mount", ...(IS_ROOT ? [] : ["--map-root-user"])];
  const holder = startChild([...unshare, "sh", "-c", "echo unshared; exec cat"]);
  await holder.printed(/unshared/);
  const asUser = IS_ROOT ? [] : ["--user", "--preserve-credentials"];
  const wrapper = ["nsenter", `--target=${holder.pid}`, "--mount", ...asUser];

  if (type === "tmpfs") {
    await run(...wrapper, "mount", "-t", "tmpfs", "-o", `size=${sizeBytes}`, "tmpfs", path);
  } else {
    await run("mke2fs", "-q", "-t", "ext4", "-b", "4096", "-m", "0", image, `${sizeBytes / 1024}k`);
    await run(...wrapper, "mount", "-o", "loop", image, path);
  }
  return { path, wrapper };
}
