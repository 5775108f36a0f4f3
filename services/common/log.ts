import { type Logger, destination, pino } from "pino";

export type { Logger };

/** JSON lines on standard error, which leaves standard output to the user. */
export function createLogger(level: string): Logger {
  return pino({ level, base: null, timestamp: pino.stdTimeFunctions.isoTime }, destination(2));
}

export const silentLogger: Logger = pino({ enabled: false });
