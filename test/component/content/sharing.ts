import { expect, it } from "vitest";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { Random } from "../../support/random.ts";
import { LOCAL } from "../engine/harness.ts";
import { at, contentsOf, download, md5Of, nodeOn, snapshotOf, streamOf, upload } from "./harness.ts";

const BLOCK_DATA_BYTES = 2 * CHUNK_BYTES;

/** Blocks with little data each, so that emulated guests are quick. Equal seeds give equal blocks. */
export function imageOf(...seeds: number[]): Buffer {
  return Buffer.concat(
    seeds.map((seed) => Buffer.concat([new Random(seed).bytes(BLOCK_DATA_BYTES)], OBJECT_BYTES)),
  );
}

async function objectCount(store: Store): Promise<number> {
  const lists = await Promise.all(
    (await store.listGenerations()).map((generation) => store.listObjects(generation)),
  );
  return lists.flat().length;
}

/** What deduplication promises on any store. `open` gives two ways into one that is empty. */
export function sharingContract(open: () => Promise<Store[]>): void {
  it("stores a block once, whichever node gets it, in whatever and wherever, and frees it with its last user", async () => {
    const [first, second] = await open();
    const [a, b] = [await nodeOn(first, "a", ["b"]), await nodeOn(second, "b", ["a"])];
    const [one, two, three] = [imageOf(1, 2, 1, 3), imageOf(1, 2, 3), imageOf(3, 1)];
    await snapshotOf(a, "snap", three);
    await Promise.all([
      upload(a, "one", one),
      upload(b, "two", two),
      a.admin.hash("snap"),
      b.admin.importImage("imported", two.length, streamOf({ offset: 0, data: two }), { dedup: true }),
      b.admin.gc(),
    ]);
    await a.admin.gc();
    expect(await objectCount(second)).toBe(3);
    expect(await b.admin.df()).toMatchObject({
      usedBytes: 3 * BLOCK_DATA_BYTES,
      logicalBytes: 12 * BLOCK_DATA_BYTES,
      fileCount: 2,
    });
    const found = [
      await download(b, "one"),
      await download(a, "two"),
      await contentsOf(b, "snap"),
      await contentsOf(a, "imported"),
    ];
    expect(found.map(md5Of)).toEqual([one, two, three, two].map(md5Of));

    // A write copies up from content that was stored for another index.
    await b.admin.createFromFile("vm", "acme/box/one");
    const device = await b.local.open("vm", LOCAL);
    await device.write(2 * OBJECT_BYTES + 100, Buffer.from("mine"), { durable: true });
    device.close();
    one.write("mine", 2 * OBJECT_BYTES + 100);
    for (const name of ["one", "two"]) await a.files.remove(at(name));
    for (const name of ["snap", "imported"]) await a.admin.remove(name);
    await a.admin.gc();
    expect(md5Of(await contentsOf(b, "vm"))).toBe(md5Of(one));
    expect(await a.admin.fsck(undefined, { bytesPerSecond: 1e9 })).toMatchObject({
      problems: [],
      verifiedBytes: 3 * BLOCK_DATA_BYTES,
    });

    await b.admin.remove("vm");
    await b.admin.gc();
    expect(await objectCount(first)).toBe(0);
  });
}
