import { onTestFinished } from "vitest";
import type { Cache } from "../../../services/cached/cache.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { cacheHandlers, RemoteCache } from "../../../services/common/transport/clients/cache-calls.ts";
import { RemoteStore, storeHandlers } from "../../../services/common/transport/clients/store-calls.ts";
import { CACHE_STREAM, STORE_STREAM } from "../../../services/common/transport/clients/stream-codecs.ts";
import { dialOver, serveLinks } from "../../../services/common/transport/grpc/link-stream.ts";
import { RpcServer } from "../../../services/common/transport/grpc/server.ts";
import { Peers } from "../../../services/common/transport/streams/peers.ts";
import { Responder } from "../../../services/common/transport/streams/responder.ts";

async function serveAndConnect<Client>(codec, handlers, makeClient: (session) => Client) {
  const server = new RpcServer(silentLogger);
  serveLinks(server, codec, new Responder(handlers).accept);
  const address = await server.listen({ kind: "tcp", host: "127.0.0.1", port: 0 });
  const endpoint = { name: "peer", address: "loopback", dial: dialOver(address, codec) };
  const peers = Peers.connect([endpoint], makeClient, silentLogger);
  onTestFinished(() => {
    peers.close();
    return server.close();
  });
  await peers.awaitOne(0);
  return peers;
}

/** Serves a store on loopback until the test ends, and gives the one link to it. */
export function overGrpc(store: Store): Promise<Peers<RemoteStore>> {
  const handlers = storeHandlers(store, () => undefined);
  return serveAndConnect(STORE_STREAM, handlers, (session) => new RemoteStore(session));
}

export async function cacheOverGrpc(cache: Cache): Promise<RemoteCache> {
  const handlers = cacheHandlers(cache, () => undefined);
  return (await serveAndConnect(CACHE_STREAM, handlers, (session) => new RemoteCache(session))).pick(0);
}
