import type { Logger } from "./log.ts";

/** `message` is one of a few fixed texts; whatever varies goes in `details`. */
export type Warn = (message: string, details?: object) => void;

const QUIET_MS = 10_000;

/** Logs each message at most once in `QUIET_MS`, because a failing store fails every request. */
export function throttledWarnings(log: Logger): Warn {
  const seen = new Map<string, { loggedAtMs: number; suppressed: number }>();
  return (message, details) => {
    const nowMs = performance.now();
    const last = seen.get(message);
    if (last !== undefined && nowMs - last.loggedAtMs < QUIET_MS) {
      last.suppressed++;
      return;
    }
    seen.set(message, { loggedAtMs: nowMs, suppressed: 0 });
    log.warn({ ...details, suppressed: last?.suppressed ?? 0 }, message);
  };
}
