import { expect, it } from "vitest";
import type { Admin } from "../../services/common/contracts/admin.ts";
import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import { Random } from "../support/random.ts";
import { GiB, MiB } from "../support/units.ts";
import { clock } from "./clock.ts";
import { SimCluster } from "./cluster.ts";

// Scripted tests on the simulated cluster. `cluster` and `admin` are those of the scenario that runs.

export let cluster: SimCluster;
export let admin: Admin;

export const open = (vlmcd: string, name = "v", local = false) =>
  cluster.vlmcds.get(vlmcd)!.service.open(name, { address: "guest", local });
export const fill = (device: BlockDevice, byte: number, offset = 0, length = 4096) =>
  device.write(offset, Buffer.alloc(length, byte), { durable: false });
export const mapping = async (name = "v") =>
  (await admin.mappings()).find((it) => it.name === name && it.role !== "superseded")!;
export const busy = (text: RegExp) => ({ code: "busy", message: expect.stringMatching(text) });

export async function byteAt(device: BlockDevice, offset = 0) {
  const data = Buffer.alloc(1, 0xee);
  await device.read(offset, data);
  return data[0];
}

export async function until(isSo: () => Promise<boolean>) {
  while (!(await isSo())) await delay(100);
}

export async function loseNode(node: string) {
  cluster.kill(node, { losePool: true });
  await cluster.start(node);
}

/** A test on a healthy cluster with a volume "v", which a client of vlmcd1 has written a 1 to. */
export function scenario(title: string, body: (device: BlockDevice) => Promise<void>) {
  it(title, async () => {
    clock.install();
    cluster = new SimCluster(new Random(title), { sizeBytes: 8 * MiB, objectCount: 1024 });
    const run = async () => {
      await cluster.startAll();
      admin = cluster.mapperds.get("mapperd1")!.service;
      await admin.create("v", GiB);
      const device = await open("vlmcd1");
      await cluster.untilHealthy();
      await fill(device, 1);
      await body(device);
    };
    await cluster.run(run());
  });
}
