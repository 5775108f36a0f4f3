import { FLASH_POLICIES } from "../../../services/cached/flash/block-store.ts";
import { type FioJob, runFio } from "../../support/fio.ts";
import type { Server } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { get, Scrape } from "../../system/monitoring/http.ts";
import { newRadosStore, radosVolume, sharedCeph } from "../ceph.ts";
import { alternate } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario } from "../scenario.ts";
import { fill, RANDOM_READ, SEQUENTIAL_READ, throughput, timedJob } from "../workloads.ts";

const BLOCK_BYTES = 4096;
/** Every block once. */
const SHUFFLED = { bs: "4k", rw: "randread", iodepth: 16, randrepeat: 0 };

/** Runs jobs, and gives what each counter of the server has grown by. */
async function counting(server: Server, ...jobs: FioJob[]) {
  const scrape = async () => new Scrape((await get(`unix:${server.scratch.path("http")}`, "/metrics")).body);
  const before = await scrape();
  const results = await runFio(...jobs);
  const after = await scrape();
  const grown = (name: string, labels = {}) => after.value(name, labels)! - before.value(name, labels)!;
  return { results, grown, after };
}

export const cephFlash: Scenario = async (bench, settings) => {
  const { rounds, seconds } = settings;
  const hotBytes = settings.workingSetBytes / 4;
  const [ramBytes, flashBytes] = [hotBytes / 8, 1.5 * hotBytes];
  const scanBytes = 4 * (ramBytes + flashBytes);
  await sharedCeph(settings);
  const ramOnly = await radosVolume(bench, ramBytes, hotBytes);
  const server = await bench.archipelago(ramBytes, newRadosStore());
  const [hot, cold] = [server.uri("hot"), server.uri("cold")];
  await server.api.create("hot", hotBytes);
  await server.api.create("cold", scanBytes);
  await fill(hot);
  await fill(cold);

  const rows: Row[] = [];
  for (const policy of FLASH_POLICIES) {
    const file = server.scratch.path(policy);
    await server.stop();
    await server.start({
      flags: [
        "--flash",
        file,
        "--flash-size",
        `${flashBytes / MiB}M`,
        "--flash-policy",
        policy,
        "--http",
        "unix:http",
      ],
    });
    await Promise.all([server.connect("hot"), server.connect("cold")]);
    const add = (work: string, row: Omit<Row, "work">) =>
      rows.push({
        work: `Flash, ${policy}: ${work}`,
        ...row,
        ...(policy !== "log" && { target: undefined }),
      });
    await runFio({ uri: hot, ...SHUFFLED, loops: 2 });

    // Only where the log has written, since the filesystem answers for the rest by itself.
    const direct = {
      filename: file,
      ioengine: "libaio",
      direct: 1,
      offset: "4M",
      size: 0.9 * hotBytes,
    } as const;
    const sides = [
      () => throughput(hot, RANDOM_READ, seconds),
      () => throughput(ramOnly, RANDOM_READ, seconds),
      async () => (await runFio(timedJob(direct, RANDOM_READ, seconds)))[0].read.iops,
    ];
    const [ours, without, fio = 0] = await alternate(
      rounds,
      sides.slice(0, policy === "log" ? 3 : 2),
      (measure) => measure(),
    );
    add("4K random read, 8x RAM", {
      unit: "IOPS",
      ours,
      against: ["RAM only", without],
      target: ["at least", 3],
    });
    if (fio)
      add("4K random read, 8x RAM", {
        unit: "IOPS",
        ours,
        against: ["fio on the file", fio],
        target: ["at least", 0.5],
      });

    const calm = await counting(server, timedJob(hot, RANDOM_READ, seconds));
    const perHit = calm.grown("flash_reads_total") / calm.grown("flash_hits_total");
    add("flash reads per hit", {
      unit: "reads",
      ours: perHit,
      against: ["limit", 1.1],
      target: ["at most", 1],
    });

    const scan = { uri: cold, ...SEQUENTIAL_READ.options, exitall: 1 };
    const scanned = await counting(server, timedJob(hot, RANDOM_READ, 600), scan);
    const hitPercent = ({ grown, results }: typeof calm, otherBytes: number) =>
      100 * (1 - (grown("store_bytes_total", { operation: "read" }) - otherBytes) / results[0].read.io_bytes);
    const [during, before] = [hitPercent(scanned, scanBytes), hitPercent(calm, 0)];
    add("hot set's hit ratio during a scan", {
      unit: "%",
      ours: during,
      against: ["no scan", before],
      target: ["at least", 0.95],
    });

    // New data takes the tier round more than once, while the hot set keeps entries worth saving.
    const churn = {
      uri: cold,
      rw: "randread",
      bs: 4 * BLOCK_BYTES,
      iodepth: 8,
      io_size: 1.5 * flashBytes,
      exitall: 1,
    };
    const { after } = await counting(server, { ...timedJob(hot, RANDOM_READ, 600), rate_iops: 2000 }, churn);
    const written = after.value("flash_written_bytes_total")! / after.value("flash_admitted_bytes_total")!;
    add("written per byte admitted", {
      unit: "bytes",
      ours: written,
      against: ["limit", 1.5],
      target: ["at most", 1],
    });

    const { grown } = await counting(server, timedJob(cold, RANDOM_READ, seconds));
    const perMiss = (grown("flash_reads_total") - grown("flash_hits_total")) / grown("flash_misses_total");
    add("flash reads per miss", {
      unit: "reads",
      ours: perMiss,
      against: ["limit", 0.1],
      target: ["at most", 1],
    });
  }
  return rows;
};
