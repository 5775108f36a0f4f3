/** Unanswered calls on one stream. Further ones wait at the caller. */
export const WINDOW_CALLS = 8192;
/** The bytes that they carry or ask for. More than one vlmcd takes from its clients at a time. */
export const WINDOW_BYTES = 64 * 1024 * 1024;

export const HEARTBEAT_MS = 250;
/**
 * A peer that sends nothing for this many heartbeats is taken to hang. They are counted and not
 * timed, so that a process that was itself frozen does not blame its peers.
 */
export const SILENT_BEATS_MAX = 12;
/** The same, for a server to drop a client. */
export const SILENT_CLIENT_BEATS_MAX = 120;
export const REDIAL_MS = 200;
