import { type Address, formatAddress, parseAddress } from "../../common/address.ts";
import type { Endpoint } from "../../common/link/peers.ts";
import type { Accept, Body } from "../../common/link/wire.ts";
import { type Logger, createLogger } from "../../common/log.ts";
import {
  CACHE_STREAM,
  HOST_STREAM,
  MAPPER_STREAM,
  STORE_STREAM,
  type StreamCodec,
} from "../../common/remote/streams.ts";
import { type DialOptions, dialOver, serveLinks } from "../../common/rpc/link-stream.ts";
import type { RpcServer } from "../../common/rpc/server.ts";
import { throttledWarnings } from "../../common/throttled-log.ts";
import type { Membership } from "../assembly/membership.ts";
import type { NamedAddress } from "../config/schemas.ts";
import type { UndoSteps } from "../lifecycle.ts";
import { rpcServerFor } from "../listeners.ts";
import { type Security, serviceIdentity } from "../security.ts";
import type { SecuritySettings } from "../settings.ts";

export function shardAddress(node: Address, shard: number): Address {
  if (shard === 0) return node;
  return parseAddress(
    formatAddress(
      node.kind === "unix"
        ? { ...node, path: `${node.path}.${shard}` }
        : { ...node, port: node.port + shard },
    ),
  );
}

function endpoint<Call extends Body, Answer extends Body>(
  { name, address }: NamedAddress,
  codec: StreamCodec<Call, Answer>,
  options: DialOptions,
): Endpoint<Call, Answer> {
  return { name, address: formatAddress(address), dial: dialOver(address, codec, options) };
}

/** The peers in a service's settings, over gRPC. */
export function membershipOf(
  settings: Security & Partial<Record<keyof Membership, readonly NamedAddress[]>>,
): Membership {
  const { vlmcds = [], mapperds = [], caches = [], synapses = [], blockers = [] } = settings;
  const options = {
    tls: serviceIdentity(settings),
    warn: throttledWarnings(createLogger(settings.logLevel ?? "info")),
  };
  return {
    vlmcds: vlmcds.map((peer) => endpoint(peer, HOST_STREAM, options)),
    mapperds: mapperds.map((peer) => endpoint(peer, MAPPER_STREAM, options)),
    synapses: synapses.map((peer) => endpoint(peer, STORE_STREAM, options)),
    blockers: blockers.map((peer) => endpoint(peer, STORE_STREAM, options)),
    caches: caches.map(({ name, address }) => ({
      name,
      endpointOf: (shard) => endpoint({ name, address: shardAddress(address, shard) }, CACHE_STREAM, options),
    })),
  };
}

/** A gRPC server with one service's stream on it, which `undo` closes. It does not listen yet. */
export function linkServer<Call extends Body, Answer extends Body>(
  settings: SecuritySettings,
  codec: StreamCodec<Call, Answer>,
  accept: Accept<Call, Answer>,
  undo: UndoSteps,
  log: Logger,
): RpcServer {
  const rpc = rpcServerFor(settings, undo, log);
  serveLinks(rpc, codec, accept);
  return rpc;
}
