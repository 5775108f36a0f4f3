import { type Address, formatAddress, parseAddress } from "../contracts/address.ts";
import type { UndoSteps } from "../platform/lifecycle.ts";
import { type Logger, createLogger } from "../platform/log.ts";
import { throttledWarnings } from "../platform/throttled-log.ts";
import type { DiscoverySettings } from "../settings/peer-settings.ts";
import type { SecuritySettings } from "../settings/process-settings.ts";
import type { NamedAddress } from "../settings/schemas.ts";
import type { Membership } from "../transport/clients/membership.ts";
import {
  CACHE_STREAM,
  HOST_STREAM,
  MAPPER_STREAM,
  STORE_STREAM,
  type StreamCodec,
} from "../transport/clients/stream-codecs.ts";
import { discoverPods } from "../transport/discovery/discovery.ts";
import type { PodDirectory } from "../transport/discovery/pod-directory.ts";
import { type PodChoice, podEndpoint } from "../transport/discovery/pod-endpoint.ts";
import { type DialOptions, dialOver, serveLinks } from "../transport/grpc/link-stream.ts";
import { RpcServer } from "../transport/grpc/server.ts";
import type { Endpoint } from "../transport/streams/link.ts";
import { derive, type Listing } from "../transport/streams/listing.ts";
import type { Accept, Body } from "../transport/streams/wire.ts";
import { type Security, serviceIdentity } from "./security.ts";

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

type PeerSettings = Security & Partial<Record<keyof Membership, readonly NamedAddress[]>>;

function dialOptionsOf(settings: Security): DialOptions {
  return {
    tls: serviceIdentity(settings),
    warn: throttledWarnings(createLogger(settings.logLevel ?? "info")),
  };
}

/** The peers in a service's settings, over gRPC. */
export function membershipOf(settings: PeerSettings): Membership {
  const { vlmcds = [], mapperds = [], caches = [], synapses = [], blockers = [] } = settings;
  const options = dialOptionsOf(settings);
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

export function membershipIn(directory: PodDirectory, options: DialOptions): Membership {
  const endpointOf = <Call extends Body, Answer extends Body>(
    choice: PodChoice,
    codec: StreamCodec<Call, Answer>,
  ): Endpoint<Call, Answer> => podEndpoint(directory, choice, (address) => dialOver(address, codec, options));
  const all = <Call extends Body, Answer extends Body>(
    role: PodChoice["role"],
    codec: StreamCodec<Call, Answer>,
  ): Listing<Endpoint<Call, Answer>> =>
    derive(directory.namesOf(role), (names) => names.map((name) => endpointOf({ role, name }, codec)));
  return {
    vlmcds: all("vlmcd", HOST_STREAM),
    mapperds: all("mapperd", MAPPER_STREAM),
    synapses: all("synapse", STORE_STREAM),
    blockers: all("blocker", STORE_STREAM),
    caches: derive(directory.namesOf("cached"), (names) =>
      names.map((name) => ({
        name,
        endpointOf: (portOffset: number) => endpointOf({ role: "cached", name, portOffset }, CACHE_STREAM),
      })),
    ),
  };
}

/** The peers that are listed, or with --discover those that Kubernetes knows of. */
export async function findMembers(
  settings: PeerSettings & DiscoverySettings,
  undo: UndoSteps,
  log: Logger,
): Promise<Membership> {
  if (settings.discover === undefined) return membershipOf(settings);
  const directory = await discoverPods(settings.discover, settings.discoverMemo, undo, log);
  return membershipIn(directory, dialOptionsOf(settings));
}

/** Secured as the settings say. It does not listen yet, and `undo` closes it. */
export function rpcServerFor(settings: SecuritySettings, undo: UndoSteps, log: Logger): RpcServer {
  const server = new RpcServer(log, serviceIdentity(settings));
  undo.push(() => server.close());
  return server;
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
