import { diskUsageBytes } from "../../support/disk-usage.ts";
import { runFio } from "../../support/fio.ts";
import type { Server } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { alternate } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { ampleCacheBytes, filledSnapshot } from "../volumes.ts";
import { RANDOM_WRITE, fill, settle, throughput } from "../workloads.ts";

const FEW_WRITES = 256;

export const freshClone: Scenario = async (bench, settings) => {
  const { rounds, seconds, workingSetBytes } = settings;
  const server = await bench.archipelago(ampleCacheBytes(settings));
  await filledSnapshot(server, "base", workingSetBytes);
  const backing = await bench.qcow2(workingSetBytes);
  await fill(await bench.qemuNbd(backing));
  await bench.stopPeers();

  let cloneCount = 0;
  const newClone = async () => server.uri((await server.api.clone("base", `clone-${++cloneCount}`)).name);
  const newOverlay = async () => bench.qemuNbd(await bench.qcow2(workingSetBytes, backing));

  const allocatedBytes = await growthFromFewWrites(server, await newClone());
  const [ours, qemu] = await alternate(rounds, [newClone, newOverlay], async (newDisk) =>
    throughput(await newDisk(), RANDOM_WRITE, seconds),
  );
  return [
    {
      work: "4K random write on a fresh clone",
      unit: "IOPS",
      ours,
      against: ["qemu-nbd, overlay", qemu],
      target: ["at least", 2],
    },
    {
      work: `Space for ${FEW_WRITES} 4K writes on a fresh clone`,
      unit: "MiB",
      ours: allocatedBytes / MiB,
      against: ["limit", 20],
      target: ["under", 1],
    },
  ];
};

async function growthFromFewWrites(server: Server, uri: string): Promise<number> {
  const before = await diskUsageBytes(server.dataDirectory);
  await runFio({ uri, ...RANDOM_WRITE.options, io_size: FEW_WRITES * 4096 });
  await settle(uri);
  return (await diskUsageBytes(server.dataDirectory)) - before;
}
