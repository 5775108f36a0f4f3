import type { FlashTier } from "../../../services/cached/flash/flash-tier.ts";
import type { PoolGeometry } from "../../../services/cached/pool/pool.ts";
import type { BlockDevice } from "../../../services/common/contracts/block-device.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { type Stack, startStack, type StackParts } from "../../../services/launch/serve/stack.ts";
import { Catalog } from "../../../services/mapperd/catalog/catalog.ts";
import { blockerOn } from "../../sim/sim-blocker.ts";
import { SimDisk, SimFilesystem } from "../../sim/sim-disk.ts";
import { SimPool } from "../../sim/sim-pool.ts";
import { Random } from "../../support/random.ts";

export const LOCAL = { address: "unix", local: true };

export function simulatedStore(filesystem = new SimFilesystem()) {
  return blockerOn(new SimDisk(filesystem, new Random(1)), setImmediate);
}

/** `serve` without its sockets, and with no background work unless the cache is short of room. */
export async function stackOn(
  store: StackParts["store"],
  pool?: SimPool | PoolGeometry,
  bootId = "boot",
  flash?: FlashTier,
): Promise<Stack> {
  return startStack({
    store,
    catalog: await Catalog.open(store),
    cache: pool && {
      pool: pool instanceof SimPool ? pool : SimPool.create(pool),
      mode: "writeback",
      flash,
      dirtyAgeMs: 1e9,
    },
    bootId,
    gcIntervalMs: 0,
    log: silentLogger,
  });
}

export async function withDevice<T>(
  stack: Stack,
  name: string,
  use: (device: BlockDevice) => Promise<T>,
): Promise<T> {
  const device = await stack.volumes.open(name, LOCAL);
  return use(device).finally(() => device.close());
}

/** As the NBD server does it: at once if it can be. */
export async function read(device: BlockDevice, offset: number, length: number): Promise<Buffer> {
  const data = Buffer.alloc(length, 0xee);
  if (!device.tryRead(offset, data, 0, length)) await device.read(offset, data);
  return data;
}

export async function write(device: BlockDevice, offset: number, data: Buffer): Promise<void> {
  if (!device.tryWrite(offset, data, 0, data.length)) await device.write(offset, data, { durable: false });
}
