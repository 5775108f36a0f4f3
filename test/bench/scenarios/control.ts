import { GiB, TiB } from "../../support/units.ts";
import { CALLS_PER_ROUND, alternate, elapsedMs } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes } from "../volumes.ts";

const SIZES = new Map([
  ["1 GiB", GiB],
  ["64 TiB", 64 * TiB],
]);
const CHANGED_BLOCKS = 16;

export const control: Scenario = async (bench, settings) => {
  const server = await bench.archipelago(ampleCacheBytes(settings));
  const { api } = server;
  let nameCount = 0;
  const newName = () => `entry-${++nameCount}`;

  const rows: Row[] = [];
  for (const [label, sizeBytes] of SIZES) {
    const { name } = await api.create(newName(), sizeBytes);
    const client = await server.connect(name);
    const changeLittle = async () => {
      for (let block = 0; block < CHANGED_BLOCKS; block++) {
        await client.write((block * sizeBytes) / CHANGED_BLOCKS, Buffer.alloc(4096, 1));
      }
    };
    await changeLittle();
    const base = await api.snapshot(name, newName());

    const operations = {
      Create: () => elapsedMs(() => api.create(newName(), sizeBytes)),
      Clone: () => elapsedMs(() => api.clone(base.name, newName())),
      Snapshot: () => changeLittle().then(() => elapsedMs(() => api.snapshot(name, newName()))),
    };
    const calls = settings.rounds * CALLS_PER_ROUND;
    const medians = await alternate(calls, Object.values(operations), (measure) => measure());
    for (const [index, verb] of Object.keys(operations).entries()) {
      const work = `${verb} at ${label}`;
      rows.push({ work, unit: "ms", ours: medians[index], against: ["limit", 100], target: ["under", 1] });
    }
    await client.disconnect();
  }
  return rows;
};
