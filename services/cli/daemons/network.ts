import { type Address, formatAddress, parseAddress } from "../../common/address.ts";
import type { Endpoint } from "../../common/link/peers.ts";
import type { Accept, Body } from "../../common/link/wire.ts";
import type { Logger } from "../../common/log.ts";
import {
  CACHE_STREAM,
  HOST_STREAM,
  MAPPER_STREAM,
  STORE_STREAM,
  type StreamCodec,
} from "../../common/remote/streams.ts";
import { dialOver, serveLinks } from "../../common/rpc/link-stream.ts";
import type { RpcServer } from "../../common/rpc/server.ts";
import type { Membership } from "../assembly/membership.ts";
import type { NamedAddress } from "../config/schemas.ts";
import type { UndoSteps } from "../lifecycle.ts";
import { rpcServerFor } from "../listeners.ts";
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
): Endpoint<Call, Answer> {
  return { name, address: formatAddress(address), dial: dialOver(address, codec) };
}

/** The peers in a service's settings, over gRPC. */
export function membershipOf(lists: Partial<Record<keyof Membership, readonly NamedAddress[]>>): Membership {
  const { vlmcds = [], mapperds = [], caches = [], synapses = [], blockers = [] } = lists;
  return {
    vlmcds: vlmcds.map((peer) => endpoint(peer, HOST_STREAM)),
    mapperds: mapperds.map((peer) => endpoint(peer, MAPPER_STREAM)),
    synapses: synapses.map((peer) => endpoint(peer, STORE_STREAM)),
    blockers: blockers.map((peer) => endpoint(peer, STORE_STREAM)),
    caches: caches.map(({ name, address }) => ({
      name,
      endpointOf: (shard) => endpoint({ name, address: shardAddress(address, shard) }, CACHE_STREAM),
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
