import type { Server } from "../support/server.ts";
import type { Settings } from "./scenario.ts";
import { fill } from "./workloads.ts";

/** A cache that the working set fits with room to spare, also when all of it is dirty. */
export function ampleCacheBytes({ workingSetBytes }: Settings): number {
  return 2 * workingSetBytes;
}

/** Gives the URI of a new volume that is written from end to end. */
export async function filledVolume(server: Server, name: string, sizeBytes: number): Promise<string> {
  await server.api.create(name, sizeBytes);
  return fill(server.uri(name));
}

export async function filledSnapshot(server: Server, name: string, sizeBytes: number): Promise<void> {
  await filledVolume(server, `${name}-source`, sizeBytes);
  await server.api.snapshot(`${name}-source`, name);
}
