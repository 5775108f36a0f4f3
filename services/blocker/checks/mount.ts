import { open, readFile, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { errnoOf } from "../../common/contracts/errors.ts";

/** Opens without needing any permission on the file. */
const O_PATH = 0o10000000;

export interface Mount {
  readonly point: string;
  readonly type: string;
  /** Of the mount and of its filesystem, as the kernel lists them. */
  readonly options: readonly string[];
}

/** The path itself, or the directory in which it would be made. */
export async function nearestExisting(path: string): Promise<string> {
  try {
    await stat(path);
    return path;
  } catch (error) {
    if (errnoOf(error) !== "ENOENT") throw error;
    return nearestExisting(dirname(path));
  }
}

/** Parses a line of /proc/self/mountinfo. */
export function parseMount(line: string): Mount {
  const fields = line.split(" ");
  const [type = "", , filesystemOptions] = fields.slice(fields.indexOf("-") + 1);
  return {
    point: fields[4]!.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))),
    type,
    options: `${fields[5]},${filesystemOptions}`.split(","),
  };
}

/**
 * Asks the kernel, since symbolic links and mounts that cover others make paths a poor guide.
 * `undefined` if it does not say, as in a chroot.
 */
export async function mountOf(path: string): Promise<Mount | undefined> {
  const file = await open(path, O_PATH);
  try {
    const id = /^mnt_id:\s*(\d+)/m.exec(await readFile(`/proc/self/fdinfo/${file.fd}`, "utf8"))?.[1];
    const lines = (await readFile("/proc/self/mountinfo", "utf8")).split("\n");
    const line = lines.find((candidate) => candidate.startsWith(`${id} `));
    return line === undefined ? undefined : parseMount(line);
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  } finally {
    await file.close();
  }
}
