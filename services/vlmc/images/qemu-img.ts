import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { ArchipelagoError, errnoOf } from "../../common/contracts/errors.ts";
import type { Format } from "./formats.ts";

/** An image that qemu-img reads. */
export class QemuImage {
  readonly #path: string;
  readonly #format: Format;

  constructor(path: string, format: Format) {
    this.#path = path;
    this.#format = format;
  }

  async sizeBytes(): Promise<number> {
    const info = JSON.parse(await this.#run(["info", "--output=json"], [])) as { "virtual-size": number };
    return info["virtual-size"];
  }

  /** Writes each byte at most once, in order, to an NBD server whose device starts as zeros. */
  async copyTo(socketPath: string, signal: AbortSignal): Promise<void> {
    const target = `driver=nbd,server.type=unix,server.path=${socketPath.replaceAll(",", ",,")}`;
    await this.#run(["convert", "-n", "--target-is-zero", "--target-image-opts"], [target], signal);
  }

  async #run(before: string[], after: string[], signal?: AbortSignal): Promise<string> {
    const format = this.#format;
    // An absolute path is never taken for an option, or for a protocol such as "nbd:" or "json:".
    const source = ["-f", format === "vhd" ? "vpc" : format, resolve(this.#path)];
    try {
      return (await promisify(execFile)("qemu-img", [...before, ...source, ...after], { signal })).stdout;
    } catch (error) {
      if (errnoOf(error) === "ENOENT") {
        throw new ArchipelagoError(
          "unsupported",
          `${this.#path} is a ${format} image, which needs qemu-img; install it (Debian: qemu-utils)`,
        );
      }
      const { stderr, signal: killedBy, message } = error as Error & { stderr?: string; signal?: string };
      const reason = stderr?.trim() || (killedBy ? `qemu-img was ended by ${killedBy}` : message);
      throw new ArchipelagoError("io", `cannot read ${this.#path} as ${format}: ${reason}`, { cause: error });
    }
  }
}
