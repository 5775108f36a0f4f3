import { onTestFinished } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { membershipOf } from "../../../services/common/daemon/network.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { connectStores } from "../../../services/common/transport/clients/membership.ts";
import type { RemoteStore } from "../../../services/common/transport/clients/store-calls.ts";
import type { Peers } from "../../../services/common/transport/streams/peers.ts";
import { until } from "../../support/wait.ts";
import { type SanNode, STORE } from "./san-node.ts";

/** Links to the blockers of these nodes, which are all up, until the current test ends. */
export async function linkTo(nodes: readonly SanNode[]): Promise<Peers<RemoteStore>> {
  const blockers = nodes.map(({ name, addresses }) => ({ name, address: parseAddress(addresses.blocker) }));
  const peers = connectStores(membershipOf({ blockers }).blockers, silentLogger);
  onTestFinished(() => peers.close());
  await until("the blockers to answer", () => peers.up().length === nodes.length);
  return peers;
}

/** A client of each node's blocker, with no synapse to choose between them. */
export async function blockersOf(nodes: readonly SanNode[]): Promise<RemoteStore[]> {
  return (await linkTo(nodes)).links.map((link) => link.client!);
}

/** Quicker than new blockers, which take many seconds to start in an emulated guest. */
export async function emptyStore(node: SanNode): Promise<void> {
  await node.run(`cd ${STORE} && rm -rf objects/* blobs/* records/*`);
}
