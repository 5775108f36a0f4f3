import { errnoOf } from "../contracts/errors.ts";
import { fileError } from "./file-error.ts";

/** A failed write is dealt with where it was made; unheard, it would also end the process. */
export function ignoreStreamErrors(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
}

/** Writes to standard output. False once the reader has gone, as `head` does, which is no failure. */
export function print(data: string | Uint8Array): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => {
      if (!error) resolve(true);
      else if (errnoOf(process.stdout.errored ?? error) === "EPIPE") resolve(false);
      else reject(fileError("write to standard output", error));
    });
  });
}

export function toJson(value: unknown): string {
  return `${JSON.stringify(value, undefined, 2)}\n`;
}
