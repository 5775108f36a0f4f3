import { describe, onTestFinished } from "vitest";
import { FileBlocker } from "../../../services/blocker/file/file-blocker.ts";
import { Cache } from "../../../services/cached/cache.ts";
import { FlashTier } from "../../../services/cached/flash/flash-tier.ts";
import type { ObjectStore } from "../../../services/common/contracts/object-store.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { FailoverStore } from "../../../services/common/transport/clients/failover-store.ts";
import { Synapse } from "../../../services/synapse/synapse.ts";
import { blockerOn } from "../../sim/sim-blocker.ts";
import { SimDisk, SimFilesystem } from "../../sim/sim-disk.ts";
import { SimFlash, tierOn } from "../../sim/sim-flash.ts";
import { SimPool } from "../../sim/sim-pool.ts";
import { Random } from "../../support/random.ts";
import { Scratch } from "../../support/scratch.ts";
import { KiB, MiB } from "../../support/units.ts";
import { blockerContract } from "./blocker.ts";
import { objectStoreContract } from "./object-store.ts";
import { cacheOverGrpc, overGrpc } from "./remote.ts";

async function fileBlocker() {
  const scratch = new Scratch();
  const blocker = await FileBlocker.open(scratch.path("store"));
  onTestFinished(() => blocker.close().finally(() => scratch.remove()));
  return blocker;
}

const simulatedBlocker = () => blockerOn(new SimDisk(new SimFilesystem(), new Random(1)));

const synapse = async () => new Synapse(await overGrpc(await simulatedBlocker()));
/** A synapse without a route cannot tell who owns a generation. Its client finds out. */
const behindSynapse = async () => new FailoverStore(await overGrpc(await synapse()));

function cacheOn(store: ObjectStore, sizeBytes: number, mode: "writeback" | "writethrough" = "writeback") {
  const cache = new Cache(SimPool.create({ sizeBytes, objectCount: 4 }), store, {
    mode,
    flash: store instanceof FlashTier ? store : undefined,
    dirtyAgeMs: 60_000,
    log: silentLogger,
  });
  onTestFinished(() => cache.close());
  return cache;
}

async function flashOn(store: ObjectStore) {
  const tier = await tierOn(store, [new SimFlash(8 * MiB)], "log");
  onTestFinished(() => tier.close());
  return tier;
}

describe.each([
  ["the file blocker", fileBlocker],
  ["a blocker over gRPC", async () => (await overGrpc(await simulatedBlocker())).pick(0)],
  ["the file blocker on the simulated disk", simulatedBlocker],
])("%s", (_, open) => {
  describe("as an object store", () => objectStoreContract(open));
  describe("as a blocker", () => blockerContract(open));
});

describe("a synapse as a blocker", () => blockerContract(synapse));

describe.each([
  ["a write-back cache", async () => cacheOn(await simulatedBlocker(), 16 * MiB)],
  ["a cache smaller than a request", async () => cacheOn(await simulatedBlocker(), 128 * KiB)],
  ["a write-through cache", async () => cacheOn(await simulatedBlocker(), MiB, "writethrough")],
  ["a cache on a cache", async () => cacheOn(cacheOn(await simulatedBlocker(), MiB), 256 * KiB)],
  ["a flash tier", async () => flashOn(await simulatedBlocker())],
  ["a cache on flash", async () => cacheOn(await flashOn(await simulatedBlocker()), 128 * KiB)],
  ["a cache over gRPC", async () => cacheOverGrpc(cacheOn(await simulatedBlocker(), MiB))],
  ["a synapse and its client", behindSynapse],
  ["a cache on those", async () => cacheOn(await behindSynapse(), MiB)],
])("%s", (_, open) => objectStoreContract(open));
