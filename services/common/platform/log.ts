import { type Logger, destination, pino } from "pino";

export type { Logger };

/** Which process this is, in its logs and metrics. */
export interface Identity {
  readonly role: string;
  readonly name: string;
}

let identity: Identity | undefined;

/** Labels the lines of every logger of this thread, also of those made while the settings were read. */
export function logAs(service: Identity): void {
  identity = service;
}

/** JSON lines on standard error, which leaves standard output to the user. */
export function createLogger(level: string): Logger {
  return pino(
    { level, base: null, mixin: () => ({ ...identity }), timestamp: pino.stdTimeFunctions.isoTime },
    destination(2),
  );
}

export const silentLogger: Logger = pino({ enabled: false });
