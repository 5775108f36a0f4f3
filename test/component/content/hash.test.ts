import { createHash } from "node:crypto";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { Stack, StackParts } from "../../../services/launch/serve/stack.ts";
import { pacer } from "../../../services/mapperd/content/scrub.ts";
import { SimFilesystem } from "../../sim/sim-disk.ts";
import type { SimFile } from "../../sim/sim-inode.ts";
import { MiB, TiB } from "../../support/units.ts";
import { LOCAL, read, simulatedStore, stackOn, withDevice, write } from "../engine/harness.ts";
import { at, before, contentsOf, download, md5Of, snapshotOf, streamOf, upload } from "./harness.ts";
import { imageOf } from "./sharing.ts";

const BLOCK = 2 * CHUNK_BYTES;
const DEEP = { bytesPerSecond: 1e9 };
let filesystem: SimFilesystem;
let store: StackParts["store"];
let stack: Stack;

const sha = (...parts: Buffer[]) => createHash("sha256").update(Buffer.concat(parts)).digest();
const storedBytes = async () => (await stack.admin.gc(), (await stack.admin.df()).usedBytes);

beforeEach(async () => {
  stack = await stackOn((store = await simulatedStore((filesystem = new SimFilesystem()))), {
    sizeBytes: 4 * MiB,
    objectCount: 64,
  });
  await stack.files.changeContainer(at(""), {}, true);
});

describe("the Merkle root", () => {
  it("is the one that the manual defines", async () => {
    const image = Buffer.alloc(2 * OBJECT_BYTES + 100);
    image.write("first", 1);
    image.write("third", 2 * OBJECT_BYTES);
    await snapshotOf(stack, "s", image);
    const [empty, node, size] = [Buffer.alloc(32), Buffer.of(1), Buffer.alloc(8)];
    size.writeUInt32LE(image.length);
    const top = sha(
      node,
      sha(node, sha(Buffer.from("\0first")), empty),
      sha(node, sha(Buffer.from("third")), empty),
    );
    expect((await stack.admin.hash("s")).root).toBe(sha(Buffer.of(2), size, top).toString("hex"));
  });

  it("depends on the bytes alone, and needs no read of what is hashed already", async () => {
    const image = imageOf(1, 2);
    await snapshotOf(stack, "written", image);
    const { root, ...counts } = await stack.admin.hash("written");
    expect(counts).toEqual({ addedBytes: 2 * BLOCK, sharedBytes: 0 });
    await upload(stack, "file", image);
    await stack.admin.createFromFile("v", "acme/box/file");
    await stack.admin.snapshot("v", "uploaded");
    const { reads } = store.stats();
    expect(await stack.admin.hash("uploaded")).toEqual({ root, addedBytes: 0, sharedBytes: 2 * BLOCK });
    expect(store.stats().reads).toBe(reads);

    await withDevice(stack, "v", (device) =>
      device.zero(CHUNK_BYTES, CHUNK_BYTES, { durable: true, allocate: false }),
    );
    await stack.admin.snapshot("v", "trimmed");
    expect(await stack.admin.hash("trimmed")).toMatchObject({
      root: expect.not.stringMatching(root),
      addedBytes: CHUNK_BYTES,
    });
  });

  it("costs nothing for holes", async () => {
    await stack.admin.create("v", 1024 * TiB);
    await withDevice(stack, "v", (device) => write(device, 1000 * TiB, Buffer.from("far")));
    await stack.admin.snapshot("v", "s");
    expect((await stack.admin.hash("s")).addedBytes).toBe(CHUNK_BYTES);
  });
});

it("disturbs no reader or clone, and frees the former objects once a clone has been let go", async () => {
  const image = imageOf(1, 2, 3);
  await snapshotOf(stack, "s", image);
  await stack.admin.clone("s", "idle");
  await stack.admin.clone("s", "running");
  const [reader, writer] = [await stack.volumes.open("s", LOCAL), await stack.volumes.open("running", LOCAL)];
  await read(reader, 0, 1);
  await write(writer, 4096, Buffer.from("dirty"));
  await stack.admin.hash("s");
  expect(await storedBytes()).toBe(image.length + 3 * BLOCK);
  await write(writer, OBJECT_BYTES + 4096, Buffer.from("later"));
  writer.close();
  await stack.volumes.reconcile((await stack.volumes.attachments()).find(({ role }) => role === "owner")!.id);
  expect(await storedBytes()).toBe(3 * BLOCK + 2 * CHUNK_BYTES);

  expect(md5Of(await read(reader, 0, image.length))).toBe(md5Of(image));
  expect(md5Of(await contentsOf(stack, "idle"))).toBe(md5Of(image));
  image.write("dirty", 4096);
  image.write("later", OBJECT_BYTES + 4096);
  expect(md5Of(await contentsOf(stack, "running"))).toBe(md5Of(image));
});

it("spreads a long upload over generations, which gc leaves alone meanwhile", async () => {
  const count = 1030;
  async function* extents() {
    for (let index = 0; index < count; index++) {
      yield { offset: index * OBJECT_BYTES, data: Buffer.from(`block ${index}`) };
      if (index === count - 2) await stack.admin.gc();
    }
  }
  await stack.admin.importImage("v", count * OBJECT_BYTES, extents(), { dedup: true });
  await stack.admin.gc();
  expect(await store.listGenerations()).toHaveLength(2);
  await withDevice(stack, "v", async (device) => {
    for (const index of [0, 1023, 1024, 1029])
      expect(String(await read(device, index * OBJECT_BYTES, 10))).toBe(`block ${index}`.padEnd(10, "\0"));
  });
});

it("refuses extents that are out of order or outside the image, and leaves nothing", async () => {
  const data = Buffer.from("data");
  for (const offsets of [[OBJECT_BYTES, 0], [0, 3], [8 * MiB]]) {
    const extents = streamOf(...offsets.map((offset) => ({ offset, data })));
    await expect(stack.admin.importImage("v", 8 * MiB, extents, { dedup: true })).rejects.toMatchObject({
      code: "invalid",
    });
  }
  await stack.admin.gc();
  expect([await stack.admin.list(), await store.listGenerations()]).toEqual([[], []]);
});

describe("a deep check", () => {
  it("names all that a flipped bit affects, and keeps later uploads from sharing it", async () => {
    await upload(stack, "bad/one", imageOf(1));
    const [generation] = await store.listGenerations();
    await upload(stack, "sound", imageOf(2));
    await snapshotOf(stack, "s", imageOf(2, 1));
    await stack.admin.hash("s");
    const object = filesystem.find(`objects/${generation}/0`) as SimFile;
    object.write(Uint8Array.of(imageOf(1)[5] ^ 1), CHUNK_BYTES + 5);
    expect((await stack.admin.fsck()).problems).toEqual([]);

    const problems = [
      { message: `object ${generation}/0 does not match its SHA-256`, names: ["acme/box/bad/one", "s"] },
    ];
    expect((await stack.admin.fsck(undefined, DEEP)).problems).toEqual(problems);
    await expect(stack.admin.hash("s")).rejects.toThrow(/has a damaged block/);
    await upload(stack, "again", imageOf(1));
    expect(md5Of(await download(stack, "again"))).toBe(md5Of(imageOf(1)));
    expect((await stack.admin.fsck()).problems).toEqual(problems);

    object.write(imageOf(1).subarray(5, 6), CHUNK_BYTES + 5);
    expect((await stack.admin.fsck(undefined, DEEP)).problems).toEqual([]);
  });

  it("names the file of a damaged map page, and of a missing object, which no upload shares", async () => {
    await upload(stack, "paged", imageOf(1));
    const [blob] = await store.listBlobs();
    await upload(stack, "gone", imageOf(2));
    (filesystem.find(`blobs/${blob}`) as SimFile).write(Uint8Array.of(0xff), 17);
    await store.removeGeneration(Math.max(...(await store.listGenerations())));
    await upload(stack, "again", imageOf(2));
    expect((await stack.admin.fsck(undefined, DEEP)).problems.map(({ names }) => names).sort()).toEqual([
      ["acme/box/gone"],
      ["acme/box/paged"],
    ]);
  });

  it("replaces a damaged record of hashes, and ends an upload that had found a block in it", async () => {
    await upload(stack, "old", imageOf(1));
    await stack.files.remove(at("old"));
    before(
      store,
      "writeBlob",
      () => true,
      async () => {
        const [record] = [...filesystem.directory("records")!.entries.keys()].filter(
          (name) => name !== "catalog",
        );
        [...filesystem.directory(`records/${record}`)!.files()][0].write(Buffer.alloc(4), 20);
        await expect(stack.admin.gc()).rejects.toThrow(/"vlmc fsck --deep" replaces it/);
        await stack.admin.fsck(undefined, DEEP);
        await stack.admin.gc();
      },
    );
    await expect(upload(stack, "new", imageOf(1))).rejects.toThrow(/leftover/);
    await upload(stack, "new", imageOf(1));
    expect((await stack.admin.fsck(undefined, DEEP)).problems).toEqual([]);
  });

  it("keeps to its rate, and saves up for no burst", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "performance"] });
    onTestFinished(() => void vi.useRealTimers());
    const pace = pacer(10 * MiB);
    await pace(MiB);
    await vi.advanceTimersByTimeAsync(60_000);
    let readCount = 0;
    void (async () => {
      while (readCount < 100) await pace(MiB).then(() => readCount++);
    })();
    await vi.advanceTimersByTimeAsync(2050);
    expect(readCount).toBe(21);
    expect(() => pacer(1000)).toThrow(/at least 1 MiB/);
  });
});
