import { randomBytes } from "node:crypto";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { run } from "../../support/child.ts";
import { diskUsageBytes } from "../../support/disk-usage.ts";
import type { SwiftClient } from "../../support/gateway.ts";
import { peakResidentBytes } from "../../support/processes.ts";
import { GiB, KiB, MiB } from "../../support/units.ts";
import { CALLS_PER_ROUND, alternate, elapsedMs } from "../rounds.ts";
import type { Row } from "../row.ts";
import type { Scenario, Settings } from "../scenario.ts";
import type { Workbench } from "../workbench.ts";

const SMALL_BYTES = 100 * MiB;
const LARGE_FACTOR = 5;
/** Heaps grow in steps, so flat is not exactly 1. */
const FLAT_RATIO = 1.25;

/** Data of which no 4 KiB was seen before, so that nothing is saved by deduplication. */
function* novelData(sizeBytes: number): Generator<Buffer> {
  const pattern = randomBytes(MiB);
  for (let offset = 0; offset < sizeBytes; offset += MiB) {
    const piece = Buffer.from(pattern);
    for (let start = 0; start < MiB; start += 4 * KiB) piece.writeDoubleLE(offset + start, start);
    yield piece;
  }
}

function sizeText(bytes: number): string {
  return bytes >= GiB ? `${bytes / GiB} GiB` : `${bytes / MiB} MiB`;
}

function curl(...args: string[]): Promise<string> {
  return run(
    "curl",
    "--silent",
    "--show-error",
    "--fail",
    "--noproxy",
    "*",
    "--output",
    "/dev/null",
    ...args,
  );
}

function target({ origin, account, token }: SwiftClient, name: string): string[] {
  return ["--header", `X-Auth-Token: ${token}`, `${origin}/v1/AUTH_${account}/images/${name}`];
}

async function transfers(bench: Workbench, { rounds, workingSetBytes }: Settings): Promise<Row[]> {
  const { server, swift } = await bench.gateway();
  const webdav = await bench.rcloneWebdav();
  await swift.succeed("PUT", "images");
  const image = bench.newPath("raw");
  const ours = target(swift, "image");
  const theirs = [`${webdav.origin}/image`];
  const speedOf = async (work: () => Promise<unknown>) =>
    workingSetBytes / MiB / ((await elapsedMs(work)) / 1000);

  const upload = (side: string[]) => curl("--upload-file", image, ...side);
  const uploads = {
    ours: () => upload(ours),
    theirs: () => upload(theirs),
    // Our answer means that the data is on the disk. rclone's does not.
    theirsSynced: () => upload(theirs).then(() => run("sync", join(webdav.directory, "image"))),
  };
  const [up, peerUp, peerSyncedUp] = await alternate(rounds, Object.values(uploads), async (work) => {
    await swift.send("DELETE", "images/image");
    await server.api.gc();
    await rm(join(webdav.directory, "image"), { force: true });
    await writeFile(image, novelData(workingSetBytes));
    await run("sync", "--file-system", image);
    return speedOf(work);
  });
  for (const side of [ours, theirs]) await upload(side);
  await run("sync", "--file-system", image);
  const [down, peerDown] = await alternate(rounds, [ours, theirs], (side) => speedOf(() => curl(...side)));

  await server.api.gc();
  const before = await diskUsageBytes(server.dataDirectory);
  const again = await speedOf(() => upload(target(swift, "again")));
  const grownBytes = Math.max(0, (await diskUsageBytes(server.dataDirectory)) - before);

  let cloneCount = 0;
  const [cloneMs] = await alternate(rounds * CALLS_PER_ROUND, [`${swift.account}/images/image`], (path) =>
    elapsedMs(() => server.api.createFromFile(`clone-${++cloneCount}`, path)),
  );

  const size = sizeText(workingSetBytes);
  const speed = (work: string, ours: number, peer: string, figure: number): Row => ({
    ...{ work, unit: "MiB/s", ours },
    against: [peer, figure],
  });
  const wanted = { target: ["at least", 0.7] } as const;
  return [
    { ...speed(`Swift upload of ${size}`, up, "rclone serve webdav", peerUp), ...wanted },
    speed(
      `Swift upload of ${size}, against a synced file`,
      up,
      "rclone serve webdav, then sync",
      peerSyncedUp,
    ),
    { ...speed(`Swift download of ${size}`, down, "rclone serve webdav", peerDown), ...wanted },
    { work: `Second upload of ${size}`, unit: "MiB/s", ours: again },
    {
      work: "Space for the second upload",
      unit: "KiB",
      ours: grownBytes / KiB,
      against: ["limit", MiB / KiB],
      target: ["under", 1],
    },
    {
      work: "Clone of an uploaded image",
      unit: "ms",
      ours: cloneMs,
      against: ["limit", 100],
      target: ["under", 1],
    },
  ];
}

async function memory(bench: Workbench, { workingSetBytes }: Settings): Promise<Row> {
  const { server, swift } = await bench.gateway();
  /** The peak never falls, so the second includes the first. */
  async function peakMiBAfter(sizeBytes: number): Promise<number> {
    await swift.upload(`images/${sizeBytes}`, Readable.from(novelData(sizeBytes)));
    await curl(...target(swift, String(sizeBytes)));
    return peakResidentBytes(server.child.pid) / MiB;
  }
  const largeBytes = LARGE_FACTOR * workingSetBytes;
  const small = await peakMiBAfter(SMALL_BYTES);
  return {
    work: `Peak memory with a gateway, ${sizeText(largeBytes)} up and down`,
    unit: "MiB",
    ours: await peakMiBAfter(largeBytes),
    against: [`the same with ${sizeText(SMALL_BYTES)}`, small],
    target: ["at most", FLAT_RATIO],
  };
}

export const gateway: Scenario = async (bench, settings) => [
  ...(await transfers(bench, settings)),
  await memory(bench, settings),
];
