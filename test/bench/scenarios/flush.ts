import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledVolume } from "../volumes.ts";
import { FLUSHED_WRITE, compare, fill } from "../workloads.ts";

export const flush: Scenario = async (bench, settings) => {
  const uris = [
    await filledVolume(await bench.archipelago(ampleCacheBytes(settings)), "disk", settings.workingSetBytes),
    await fill(await bench.qemuNbd(await bench.qcow2(settings.workingSetBytes))),
  ];
  const [ours, qemu] = await compare(uris, FLUSHED_WRITE, settings);
  const { title: work, unit } = FLUSHED_WRITE;
  return [{ work, unit, ours, against: ["qemu-nbd, qcow2", qemu], target: ["at least", 0.8] }];
};
