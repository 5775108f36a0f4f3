const KIB = 1024;
const MIB = 1024 * KIB;

/** Several connections for each of a few hundred volumes. */
export const CONNECTIONS_MAX = 1024;
/** From accepting a connection until it has chosen an export. */
export const HANDSHAKE_MS_MAX = 30_000;
/** The longest name the protocol allows, and as much again for queries. */
export const OPTION_BYTES_MAX = 8 * KIB;

/** What the protocol tells clients to assume. */
export const PAYLOAD_BYTES_MAX = 32 * MIB;
/** Longer payloads move in slices, so that no client needs much memory to make progress. */
export const SLICE_BYTES = 2 * MIB;
/** In one BLOCK_STATUS reply; the client asks again for the rest. */
export const EXTENTS_MAX = 1024;
/** Metadata contexts that one connection may select. */
export const CONTEXTS_MAX = 16;

/** Running requests and unsent replies of one connection. */
export const CONNECTION_BYTES_MAX = 8 * MIB;
export const CONNECTION_LOANS_MAX = 256;
/** The same, for all connections together. */
export const SHARED_BYTES = 40 * MIB;
export const SHARED_LOANS_MAX = 4096;
/** Keeps small requests moving while the shared memory is used up. */
export const RESERVE_BYTES = 4 * MIB;
export const RESERVE_LOANS_MAX = 1024;
export const RESERVE_CONNECTION_BYTES_MAX = 132 * KIB;

/** Every connection owns a narrow input buffer; busy ones borrow a wide one. */
export const NARROW_INPUT_BYTES = 8 * KIB;
export const WIDE_INPUT_BYTES = 256 * KIB;
export const WIDE_INPUTS_MAX = 32;

/** How long a client may leave replies unread or a payload unfinished while others wait for memory. */
export const STALL_MS_MAX = 5000;
/** The same, while the server shuts down. */
export const SHUTDOWN_STALL_MS_MAX = 2000;
