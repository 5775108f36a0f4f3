import type { Cluster } from "../../support/cluster.ts";
import type { NbdClient } from "../../support/nbd-client.ts";
import { privateResidentBytes } from "../../support/processes.ts";
import { GiB, KiB, MiB } from "../../support/units.ts";
import { alternate } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { RANDOM_READ, RANDOM_WRITE, totalIops } from "../workloads.ts";

const FEW = 20;
const MANY = 200;
const VOLUME_BYTES = MiB;
const QUEUE_DEPTH = 4;

/** A cluster whose volumes are each held open by one idle client. */
class Fleet {
  readonly #cluster: Cluster;
  readonly #clients: NbdClient[] = [];
  readonly uris: string[] = [];

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  get privateBytes(): number {
    return this.#cluster.members.reduce((sum, { pid }) => sum + privateResidentBytes(pid), 0);
  }

  async growTo(count: number): Promise<void> {
    while (this.uris.length < count) {
      const name = `disk${this.uris.length}`;
      await this.#cluster.api.create(name, VOLUME_BYTES);
      this.#clients.push(await this.#cluster.connect(name));
      this.uris.push(this.#cluster.uri(name));
    }
    await this.#cluster.untilHealthy();
  }

  async fill(): Promise<void> {
    for (const client of this.#clients) await client.write(0, Buffer.alloc(VOLUME_BYTES, 1));
    await this.flush();
  }

  async flush(): Promise<void> {
    await Promise.all(this.#clients.map((client) => client.flush()));
  }
}

export const clusterVolumes: Scenario = async (bench, { rounds, seconds }) => {
  const fleets = [new Fleet(await bench.cluster(GiB / 2)), new Fleet(await bench.cluster(GiB / 2))];
  for (const fleet of fleets) await fleet.growTo(FEW);
  const [, large] = fleets;
  const formerBytes = large.privateBytes;
  await large.growTo(MANY);
  const bytesPerVolume = (large.privateBytes - formerBytes) / (MANY - FEW);
  for (const fleet of fleets) await fleet.fill();

  const rows: Row[] = [];
  for (const [verb, workload] of Object.entries({ read: RANDOM_READ, write: RANDOM_WRITE })) {
    const shallow = { ...workload, options: { ...workload.options, iodepth: QUEUE_DEPTH } };
    const [few, many] = await alternate(rounds, fleets, async (fleet) => {
      const iops = await totalIops(fleet.uris, shallow, seconds);
      await fleet.flush();
      return iops;
    });
    rows.push({
      work: `Cluster: 4K random ${verb}, ${MANY} volumes`,
      unit: "IOPS",
      ours: many,
      against: [`${FEW} volumes`, few],
      target: ["at least", 0.8],
    });
  }
  return [...rows, { work: "Cluster: memory per idle volume", unit: "KiB", ours: bytesPerVolume / KiB }];
};
