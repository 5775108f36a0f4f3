import type { NbdClient } from "../../support/nbd-client.ts";
import type { Server } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { CALLS_PER_ROUND, alternate, elapsedMs } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes } from "../volumes.ts";

const OTHER_SNAPSHOTS = 1000;
/** Without them, first snapshots would also pay for code that is not compiled yet. */
const WARM_UP_SNAPSHOTS = 50;

interface OpenVolume {
  readonly server: Server;
  readonly name: string;
  readonly client: NbdClient;
}

export const manySnapshots: Scenario = async (bench, settings) => {
  let nameCount = 0;
  async function openNewVolume(server: Server): Promise<OpenVolume> {
    const { name } = await server.api.create(`volume-${++nameCount}`, settings.workingSetBytes);
    return { server, name, client: await server.connect(name) };
  }
  async function snapshotMs({ server, name, client }: OpenVolume): Promise<number> {
    await client.write((++nameCount * MiB) % client.sizeBytes, Buffer.alloc(4096, 1));
    return elapsedMs(() => server.api.snapshot(name, `snapshot-${nameCount}`));
  }

  const veteran = await openNewVolume(await bench.archipelago(ampleCacheBytes(settings)));
  for (let count = 0; count < OTHER_SNAPSHOTS; count++) await snapshotMs(veteran);
  // On a server of their own, first snapshots do not pay for the veteran's long catalog.
  const emptyServer = await bench.archipelago(ampleCacheBytes(settings));
  const warmUp = await openNewVolume(emptyServer);
  for (let count = 0; count < WARM_UP_SNAPSHOTS; count++) await snapshotMs(warmUp);
  await warmUp.client.disconnect();
  for (const { name } of await emptyServer.api.list()) await emptyServer.api.remove(name);
  await emptyServer.api.gc();

  const [ours, first] = await alternate(
    settings.rounds * CALLS_PER_ROUND,
    [async () => veteran, () => openNewVolume(emptyServer)],
    async (volume) => snapshotMs(await volume()),
  );
  const work = `A snapshot after ${OTHER_SNAPSHOTS.toLocaleString("en-US")} others`;
  return [{ work, unit: "ms", ours, against: ["the first", first], target: ["at most", 2] }];
};
