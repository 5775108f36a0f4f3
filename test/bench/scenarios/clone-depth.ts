import { runFio } from "../../support/fio.ts";
import { qemuIo } from "../../support/qemu-io.ts";
import { KiB } from "../../support/units.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledSnapshot } from "../volumes.ts";
import { RANDOM_READ, SEQUENTIAL_READ, compare } from "../workloads.ts";

const DEPTH = 100;
const WRITES_PER_LAYER = 8;

export const cloneDepth: Scenario = async (bench, settings) => {
  const server = await bench.archipelago(ampleCacheBytes(settings));
  await filledSnapshot(server, "layer-0", settings.workingSetBytes);
  const stripeBytes = settings.workingSetBytes / WRITES_PER_LAYER;
  for (let depth = 1; depth < DEPTH; depth++) {
    await server.api.clone(`layer-${depth - 1}`, `clone-${depth}`);
    // No layer hides another, so the deepest clone reads from all of them.
    const writes = Array.from(
      { length: WRITES_PER_LAYER },
      (_, stripe) => `write ${stripe * stripeBytes + depth * 256 * KiB} 64k`,
    );
    await qemuIo(server.uri(`clone-${depth}`), ...writes);
    await server.api.snapshot(`clone-${depth}`, `layer-${depth}`);
  }
  await server.api.clone(`layer-${DEPTH - 1}`, "deep");
  await server.api.clone("layer-0", "shallow");

  const uris = [server.uri("deep"), server.uri("shallow")];
  for (const uri of uris) await runFio({ uri, ...SEQUENTIAL_READ.options });
  const [ours, shallow] = await compare(uris, RANDOM_READ, settings);
  const work = `4K random read at clone depth ${DEPTH}`;
  return [{ work, unit: "IOPS", ours, against: ["clone depth 1", shallow], target: ["at least", 0.9] }];
};
