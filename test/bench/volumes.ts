import type { Deployment } from "../support/deployment.ts";
import type { Cluster } from "../support/cluster.ts";
import type { Settings } from "./scenario.ts";
import { fill } from "./workloads.ts";

/** A cache that the working set fits with room to spare, also when all of it is dirty. */
export function ampleCacheBytes({ workingSetBytes }: Settings): number {
  return 2 * workingSetBytes;
}

/** Gives the URI of a new volume that is written from end to end. */
export async function filledVolume(server: Deployment, name: string, sizeBytes: number): Promise<string> {
  await server.api.create(name, sizeBytes);
  return fill(server.uri(name));
}

export async function filledSnapshot(server: Deployment, name: string, sizeBytes: number): Promise<void> {
  await filledVolume(server, `${name}-source`, sizeBytes);
  await server.api.snapshot(`${name}-source`, name);
}

/** Like `filledVolume`, but held open, so that it keeps its cache and its mirror between runs. */
export async function attachedVolume(
  cluster: Cluster,
  name: string,
  sizeBytes: number,
  { mirror = false, vlmcd = "vlmcd1" } = {},
): Promise<string> {
  await cluster.api.create(name, sizeBytes);
  await cluster.api.configure(name, { mirror }, []);
  await cluster.connect(name, cluster.nbdOf(vlmcd));
  await cluster.untilMapped(name, { cacheMode: "writeback", mirror: mirror ? "ok" : "off" });
  return fill(cluster.uri(name, cluster.nbdOf(vlmcd)));
}
