import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { errnoOf } from "../../common/contracts/errors.ts";
import { readBootId } from "../../common/platform/boot-id.ts";

export interface ProcessId {
  /** For messages. */
  readonly host: string;
  /** The boot and the namespace in which `pid` means something. */
  readonly scope: string;
  readonly pid: number;
  /** Tells it from a later process with the same number. */
  readonly startTicks: string;
}

function statusOf(pid: number | "self"): { state: string; startTicks: string } {
  const text = readFileSync(`/proc/${pid}/stat`, "latin1");
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return { state: fields[0] ?? "", startTicks: fields[19] ?? "" };
}

export function thisProcess(): ProcessId {
  const scope = `${readBootId()}/${readlinkSync("/proc/self/ns/pid")}`;
  return { host: hostname(), scope, pid: process.pid, startTicks: statusOf("self").startTicks };
}

/** `undefined` if that cannot be seen from here. */
export function isRunning(other: ProcessId, self: ProcessId): boolean | undefined {
  if (other.scope !== self.scope) return undefined;
  try {
    // /proc may hide another user's process, but a signal does not.
    process.kill(other.pid, 0);
    const { state, startTicks } = statusOf(other.pid);
    return state !== "Z" && startTicks === other.startTicks;
  } catch (error) {
    return errnoOf(error) === "ESRCH" ? false : undefined;
  }
}
