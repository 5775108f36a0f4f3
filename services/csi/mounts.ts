import { readFile, realpath } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { runTool } from "./tools.ts";

export interface Mount {
  readonly type: string;
  /** As it was named to `mount`. A bind mount has that of its filesystem. */
  readonly source: string;
  readonly readOnly: boolean;
}

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** What is mounted at a path, found without touching it: a dead filesystem answers no `stat`. */
export async function mountAt(path: string): Promise<Mount | undefined> {
  const parent = await realpath(dirname(path)).catch(() => dirname(path));
  const lines = (await readFile("/proc/self/mountinfo", "utf8")).split("\n").map((line) => line.split(" "));
  const fields = lines.findLast(([, , , , point = ""]) => unescaped(point) === join(parent, basename(path)));
  if (!fields) return undefined;
  const [type = "", source = ""] = fields.slice(fields.indexOf("-", 6) + 1);
  return { type, source: unescaped(source), readOnly: fields[5]?.split(",").includes("ro") ?? false };
}

export async function mount(
  type: string,
  source: string,
  path: string,
  flags: readonly string[],
): Promise<void> {
  await runTool("mount", ["-t", type, "-o", ["defaults", ...flags].join(), "--", source, path]);
}

export async function bindMount(source: string, path: string, readOnly: boolean): Promise<void> {
  await runTool("mount", ["-o", readOnly ? "bind,ro" : "bind", "--", source, path]);
}

export async function unmount(path: string): Promise<void> {
  while (await mountAt(path)) await runTool("umount", ["--", path]);
}
