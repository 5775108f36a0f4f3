import { closeSync, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import { ArchipelagoError, errnoOf } from "../contracts/errors.ts";
import type { Monitor } from "../monitoring/monitor.ts";
import { delay } from "../platform/concurrency.ts";
import { tryLockFile } from "../platform/libc.ts";
import type { UndoSteps } from "../platform/lifecycle.ts";
import type { Logger } from "../platform/log.ts";

// An upgrade starts a node's new process beside the old one, so that clients wait for neither an image nor a start.

const POLL_MS = 10;

function openLock(path: string): number {
  try {
    mkdirSync(dirname(path), { recursive: true });
    return openSync(path, "a");
  } catch (error) {
    throw new ArchipelagoError(
      "io",
      `--turn: cannot open ${path} (${errnoOf(error)}); choose a writable place`,
    );
  }
}

/** Waits until no other process has the file. Meanwhile this one is as ready as its links are. */
export async function awaitTurn(path: string, undo: UndoSteps, log: Logger, monitor: Monitor): Promise<void> {
  const turn = openLock(path);
  // It goes last of all, when the sockets and the pool are free.
  undo.unshift(() => closeSync(turn));
  if (tryLockFile(turn)) return;
  log.info("waiting for the former process to end");
  const next = openLock(`${path}.next`);
  monitor.noteStarted();
  while (!tryLockFile(turn)) {
    tryLockFile(next, "shared");
    await delay(POLL_MS);
  }
  closeSync(next);
}

export function isSuccessorWaiting(path: string): boolean {
  const next = openLock(`${path}.next`);
  try {
    return !tryLockFile(next);
  } finally {
    closeSync(next);
  }
}
