import { runFio } from "../../support/fio.ts";
import { MiB } from "../../support/units.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledSnapshot } from "../volumes.ts";
import { SEQUENTIAL_READ } from "../workloads.ts";

const CLONES = 20;

export const sharedImage: Scenario = async (bench, settings) => {
  const server = await bench.archipelago(ampleCacheBytes(settings));
  await filledSnapshot(server, "image", settings.workingSetBytes);
  const names = Array.from({ length: CLONES }, (_, index) => `clone-${index}`);
  for (const name of names) await server.api.clone("image", name);
  await server.stop();
  await server.losePool();
  await server.start();

  await runFio(...names.map((name) => ({ uri: server.uri(name), ...SEQUENTIAL_READ.options })));
  const { readBytes } = (await server.api.stats()).store;
  if (readBytes < settings.workingSetBytes) throw new Error("the cache was not cold");
  return [
    {
      work: `Store reads as ${CLONES} clones read one image`,
      unit: "MiB",
      ours: readBytes / MiB,
      against: ["the image", settings.workingSetBytes / MiB],
      target: ["at most", 1],
    },
  ];
};
