import { Child } from "../../support/child.ts";
import { peakResidentBytes } from "../../support/processes.ts";
import { KiB, MiB } from "../../support/units.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { filledVolume } from "../volumes.ts";
import { RANDOM_READ, RANDOM_WRITE, throughput } from "../workloads.ts";

const DATA_FACTOR = 10;
const DEAF_READ_BYTES = [4 * KiB, MiB, 32 * MiB];
const DEAF_READ_COUNT = 100_000;

export const memory: Scenario = async (bench, { seconds, workingSetBytes }) => {
  const cacheBytes = workingSetBytes;
  const server = await bench.archipelago(cacheBytes);

  /** The peak never falls, so each row includes the ones before it. */
  async function peakAfterRandomIo(uri: string, work: string): Promise<Row> {
    for (const workload of [RANDOM_WRITE, RANDOM_READ]) await throughput(uri, workload, seconds);
    const ours = peakResidentBytes(server.child.pid) / MiB;
    return {
      work,
      unit: "MiB",
      ours,
      against: ["limit", (1.05 * cacheBytes) / MiB + 200],
      target: ["at most", 1],
    };
  }

  const small = await filledVolume(server, "small", workingSetBytes);
  const rows = [await peakAfterRandomIo(small, "Peak memory")];
  const large = await filledVolume(server, "large", DATA_FACTOR * workingSetBytes);
  rows.push(await peakAfterRandomIo(large, `Peak memory, ${DATA_FACTOR}x the data`));

  const deafClients = DEAF_READ_BYTES.map((readBytes) => startDeafClient(large, readBytes));
  try {
    await Promise.all(deafClients.map((client) => client.printed(/asked/)));
    rows.push(await peakAfterRandomIo(large, "Peak memory, clients that read no replies"));
  } finally {
    await Promise.all(deafClients.map((client) => client.kill()));
  }
  return rows;
};

/** libnbd reads from its socket only when told to. This client only ever tells it to write. */
function startDeafClient(uri: string, readBytes: number): Child {
  const script = `
import select, sys
h.set_pread_initialize(False)
buffer = nbd.Buffer(${readBytes})
size = h.get_size()
for index in range(${DEAF_READ_COUNT}):
    h.aio_pread(buffer, index * ${readBytes} % size)
print("asked", flush=True)
while h.aio_get_direction() & nbd.AIO_DIRECTION_WRITE:
    select.select([], [h.aio_get_fd()], [])
    h.aio_notify_write()
sys.stdin.read()`;
  return new Child(["nbdsh", "-u", uri, "-c", script]);
}
