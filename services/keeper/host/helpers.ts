import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import pLimit from "p-limit";
import { ArchipelagoError } from "../../common/contracts/errors.ts";

// Whatever may wait for a device's I/O is left to a child process. A thread that waited for this process's
// own FUSE server could never be killed, and would keep that server's connection open for ever.

export interface Helper {
  readonly child: ChildProcessWithoutNullStreams;
  /** What went wrong, or nothing. */
  readonly ended: Promise<string | undefined>;
}

const turns = pLimit(1);

/**
 * A starting child closes its copies of all descriptors while the event loop waits for it. For a FUSE file,
 * that would need the event loop.
 */
export function withoutStartingHelpers<T>(work: () => Promise<T>): Promise<T> {
  return turns(work);
}

export function startHelper(command: string, ...args: string[]): Promise<Helper> {
  return turns(() => {
    // Detached, so that a Ctrl-C reaches the keeper alone.
    const child = spawn(command, args, {
      detached: true,
      env: { PATH: `${process.env.PATH}:/usr/bin:/bin:/usr/sbin:/sbin` },
    });
    let complaint = "";
    const ended = new Promise<string | undefined>((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on("close", (code) => resolve(code === 0 ? undefined : complaint.trim() || `${command} failed`));
    });
    child.stderr.on("data", (text: Buffer) => (complaint += text.toString()));
    child.stdin.on("error", () => undefined);
    return { child, ended };
  });
}

export async function runHelper(command: string, ...args: string[]): Promise<void> {
  const problem = await (await startHelper(command, ...args)).ended;
  if (problem !== undefined) throw new ArchipelagoError("io", problem);
}
