import { readdirSync, renameSync, mkdirSync, statfsSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { newPoolHeader } from "../../../services/cached/pool/pool.ts";
import { PoolFile } from "../../../services/cached/pool/pool-file.ts";
import { startServer } from "../../support/fixtures.ts";
import { Scratch } from "../../support/scratch.ts";
import { MiB } from "../../support/units.ts";

it("keeps a pool that records may name when its successor does not fit", () => {
  const scratch = new Scratch("/dev/shm");
  onTestFinished(() => scratch.remove());
  const header = newPoolHeader({ sizeBytes: MiB, objectCount: 16 }, "boot", "");
  const { blocks, bsize } = statfsSync(scratch.directory);
  // A tmpfs refuses more than its size at once, without taking any memory.
  const tooLarge = { ...header, sizeBytes: 2 * blocks * bsize };
  const path = scratch.path("pool");
  expect(() => PoolFile.create(path, header).replaceWith(tooLarge)).toThrow("--cache-size");
  PoolFile.reopen(path, "boot")!
    .replaceWith({ ...header, sizeBytes: 2 * MiB })
    .close();
  expect(PoolFile.peek(path, "boot")).toMatchObject({ id: header.id, sizeBytes: 2 * MiB });
  expect(readdirSync(scratch.directory)).toEqual(["pool"]);
});

it("gives a store with the same inode at another path, as on a cloned filesystem, its own pool", async () => {
  const server = await startServer();
  await server.stop();
  const [former, clone] = [server.dataDirectory, server.scratch.path("clone")];
  renameSync(former, clone);
  // Or the first pool would be removed as abandoned.
  mkdirSync(former);
  await server.start({ dataDirectory: clone });
  expect(readdirSync(server.cacheDirectory)).toHaveLength(2);
});
