import type { ChannelOptions, ServerOptions } from "@grpc/grpc-js";

const MIB = 1024 * 1024;

export const CONNECTIONS_MAX = 1024;
/** From accepting a connection until its TLS and HTTP/2 handshakes are done. */
export const HANDSHAKE_MS_MAX = 10_000;
/** A frozen server still accepts connections, so only a deadline tells. */
export const CONNECT_MS_MAX = 10_000;
/** How long a closing server lets clients take their last replies. */
export const GOODBYE_MS_MAX = 1000;

/** With HTTP/2's default of 64 KiB, a sender would wait for a round trip after each such piece. */
export const FLOW_WINDOW_BYTES = 8 * MIB;

export const SERVER_OPTIONS: ServerOptions = {
  // The largest is a catalog checkpoint.
  "grpc.max_receive_message_length": 32 * MIB,
  "grpc.enable_channelz": 0,
  "grpc.max_concurrent_streams": 256,
  // Frees what a vanished client's import or export holds, but spares one that was merely suspended.
  "grpc.keepalive_time_ms": 60_000,
  "grpc.keepalive_timeout_ms": 600_000,
};

export const CHANNEL_OPTIONS: ChannelOptions = {
  // A report has a line for each volume or damaged object.
  "grpc.max_receive_message_length": 256 * MIB,
  "grpc-node.flow_control_window": FLOW_WINDOW_BYTES,
  // http_proxy is set for the web; a web proxy cannot reach a storage network, let alone loopback.
  "grpc.enable_http_proxy": 0,
  // Retries keep a copy of everything sent.
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.service_config_disable_resolution": 1,
  // A new client must not inherit the back-off of an earlier one.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.keepalive_time_ms": 30_000,
  "grpc.keepalive_timeout_ms": 60_000,
};
