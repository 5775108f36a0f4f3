import { randomBytes } from "node:crypto";
import type { Address } from "../../common/contracts/address.ts";
import type { Admin } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import { linkToAdmin } from "../../common/daemon/admin-link.ts";
import { startUp } from "../../common/platform/lifecycle.ts";
import { createLogger } from "../../common/platform/log.ts";
import { print } from "../../common/platform/output.ts";
import type { ClientSettings } from "../../csi/settings.ts";
import { NbdClient } from "../../keeper/nbd/client.ts";

const DATA_BYTES = 256 * 1024;
/** Across the border of two objects. */
const OFFSET = OBJECT_BYTES - DATA_BYTES / 2;

async function connected<T>(nbd: Address, name: string, use: (client: NbdClient) => Promise<T>): Promise<T> {
  const client = await NbdClient.connect(nbd, name);
  return use(client).finally(() => client.close());
}

async function exercise(admin: Admin, nbd: Address, made: string[]): Promise<void> {
  const volume = `smoke-test-${randomBytes(4).toString("hex")}`;
  const [snapshot, clone] = [`${volume}@snapshot`, `${volume}-clone`];
  const [before, after] = [randomBytes(DATA_BYTES), randomBytes(DATA_BYTES)];
  made.push((await admin.create(volume, 2 * OBJECT_BYTES)).name);
  await connected(nbd, volume, async (client) => {
    await client.write(OFFSET, before);
    made.push((await admin.snapshot(volume, snapshot)).name);
    await client.write(OFFSET, after);
    await client.flush();
  });
  made.push((await admin.clone(snapshot, clone)).name);
  for (const [name, data] of [
    [volume, after],
    [snapshot, before],
    [clone, before],
  ] as const) {
    if (!data.equals(await connected(nbd, name, (client) => client.read(OFFSET, DATA_BYTES))))
      throw new ArchipelagoError("corrupt", `${name} does not hold what was written; run "vlmc fsck"`);
  }
}

/** Takes data through a vlmcd, a snapshot and a clone, and leaves nothing behind. */
export async function runSmokeTest(settings: ClientSettings): Promise<void> {
  const log = createLogger(settings.logLevel);
  const link = await startUp(log, (undo) => linkToAdmin(settings, undo, log));
  const made: string[] = [];
  try {
    await exercise(await link.findAdmin(), settings.vlmcd, made);
  } finally {
    for (const name of made) await (await link.findAdmin()).remove(name);
    await link.stop();
  }
  await print("Wrote, snapshotted, cloned and read back.\n");
}
