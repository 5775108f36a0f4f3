import { randomBytes } from "node:crypto";
import { encodeBackup } from "../../../services/vlmc/images/backup-stream.ts";
import { KiB, MiB } from "../../support/units.ts";
import { alternate, CALLS_PER_ROUND, elapsedMs } from "../rounds.ts";
import type { Scenario } from "../scenario.ts";
import { fill } from "../workloads.ts";

const WRITE_BYTES = 256 * KiB;

export const backup: Scenario = async (bench, { rounds, workingSetBytes }) => {
  const server = await bench.archipelago(256 * MiB);
  const { api } = server;
  const [smallBytes, largeBytes] = [workingSetBytes / 8, 2 * workingSetBytes];
  for (const [name, sizeBytes] of Object.entries({ small: smallBytes, large: largeBytes })) {
    await api.create(name, sizeBytes);
    await fill(server.uri(name));
    await api.snapshot(name, `${name}@0`);
  }

  /** Spreads a change over a clone, and gives a send of it. */
  async function sendAfter(volume: string, sizeBytes: number, changedBytes: number) {
    const name = `${volume}-${changedBytes}`;
    await api.clone(`${volume}@0`, name);
    const client = await server.connect(name);
    for (let done = 0; done < changedBytes; done += WRITE_BYTES)
      await client.write(done * (sizeBytes / changedBytes), randomBytes(WRITE_BYTES));
    await client.disconnect();
    await api.snapshot(name, `${name}@1`);
    return () =>
      api.send(`${name}@1`, `${volume}@0`, async (changes) => {
        let sentBytes = 0;
        for await (const frame of encodeBackup(changes)) sentBytes += frame.length;
        if (sentBytes < changedBytes) throw new Error(`only ${sentBytes} bytes were sent`);
      });
  }

  const sends = [
    await sendAfter("small", smallBytes, 16 * MiB),
    await sendAfter("large", largeBytes, 16 * MiB),
    await sendAfter("large", largeBytes, 128 * MiB),
  ];
  const [small, large, more] = await alternate(rounds * CALLS_PER_ROUND, sends, elapsedMs);
  return [
    {
      work: "Send 16 MiB of changes, 16x the volume",
      unit: "ms",
      ours: large,
      against: ["1x the volume", small],
      target: ["at most", 1.5],
    },
    { work: "Send 128 MiB of changes", unit: "ms", ours: more, against: ["16 MiB", large] },
  ];
};
