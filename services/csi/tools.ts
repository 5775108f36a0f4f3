import { execFile } from "node:child_process";
import { ArchipelagoError } from "../common/contracts/errors.ts";

/** Runs a program of the image, with no shell, and gives its output. `goodCodes` are exit codes besides 0. */
export function runTool(
  tool: string,
  args: readonly string[],
  goodCodes: readonly number[] = [],
): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(tool, args, { maxBuffer: 16 * 2 ** 20 }, (error, stdout, stderr) => {
      if (!error || (typeof error.code === "number" && goodCodes.includes(error.code)))
        return resolve(stdout);
      const reason =
        error.code === "ENOENT" ? "it is not installed; install it" : `${stderr}${stdout}`.trim();
      // Without the arguments, since mount flags may be secret.
      reject(
        new ArchipelagoError(
          "io",
          `${tool} failed: ${reason.slice(0, 1000) || (error.signal ?? error.code)}`,
        ),
      );
    });
  });
}
