import fc from "fast-check";
import { beforeEach, describe, expect, it } from "vitest";
import type { Query } from "../../../services/common/contracts/files.ts";
import { OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { StackParts } from "../../../services/launch/serve/stack.ts";
import { SimFilesystem } from "../../sim/sim-disk.ts";
import { Random, SEED } from "../../support/random.ts";
import { MiB } from "../../support/units.ts";
import { simulatedStore } from "../engine/harness.ts";
import {
  at,
  contentsOf,
  download,
  md5Of,
  type Node,
  nodeOn,
  snapshotOf,
  streamOf,
  upload,
} from "./harness.ts";
import { imageOf } from "./sharing.ts";

let filesystem: SimFilesystem;
let store: StackParts["store"];
let node: Node;

beforeEach(async () => {
  node = await nodeOn((store = await simulatedStore((filesystem = new SimFilesystem()))));
});

const order = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function expectedListing(
  names: string[],
  { prefix = "", delimiter, marker, endMarker, reverse, limit }: Query,
) {
  const [above, below] = reverse ? [endMarker, marker] : [marker, endMarker];
  const inside = names
    .filter(
      (name) =>
        name.startsWith(prefix) && (!above || order(name, above) > 0) && (!below || order(name, below) < 0),
    )
    .sort(order);
  const rows = (reverse ? inside.reverse() : inside).map((name) => {
    const cut = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
    return cut < 0 ? name : name.slice(0, cut + delimiter!.length);
  });
  return [...new Set(rows)].filter((row) => row !== marker).slice(0, limit);
}

it("lists as a sorted array would, over many pages and after gc", async () => {
  const letters = fc.constantFrom("a", "/", "\0", "é", "\uffff", "😀");
  const text = (minLength: number) => fc.string({ unit: letters, minLength, maxLength: 4 });
  const names = new Set(fc.sample(text(1), { seed: SEED, numRuns: 600 }));
  await node.files.changeContainer({ account: "acme", container: "box0" }, {}, true);
  await upload(node, "a", Buffer.from("x"));
  // Large rows, so that there are several pages.
  const label = { headers: { note: "x".repeat(4000) } };
  for (const name of names.add("a")) await node.files.copy(at("a"), at(name), label, false);
  for (const name of [...names].filter((_, position) => position % 5 === 0)) {
    names.delete(name);
    await node.files.remove(at(name));
  }
  await node.admin.gc();
  const { files } = await nodeOn(store, "b");
  expect((await store.listBlobs()).filter((blob) => blob.startsWith("catalog-")).length).toBeGreaterThan(4);
  expect(await files.account("acme")).toMatchObject({
    containerCount: 2,
    fileCount: names.size,
    usedBytes: names.size,
  });

  const queries = fc.record(
    {
      prefix: fc.string({ unit: letters, maxLength: 2 }),
      delimiter: letters,
      marker: text(0),
      endMarker: text(0),
      reverse: fc.boolean(),
      limit: fc.nat(40),
    },
    { requiredKeys: [] },
  );
  await fc.assert(
    fc.asyncProperty(queries, async (query) => {
      const rows = await files.listFiles(at(""), query);
      expect(rows.map((row) => ("folder" in row ? row.folder : row.name))).toEqual(
        expectedListing([...names], query),
      );
    }),
    { seed: SEED, numRuns: 500 },
  );
});

it("leaves the old file when an upload fills the store, and still takes deletions", async () => {
  await upload(node, "file", imageOf(1));
  filesystem.capacityBytes = filesystem.usedBytes + MiB;
  await expect(upload(node, "file", new Random(1).bytes(8 * MiB))).rejects.toMatchObject({
    code: "no-space",
  });
  expect(md5Of(await download(node, "file"))).toBe(md5Of(imageOf(1)));
  await node.files.remove(at("file"));
  await node.admin.gc();
  expect(await store.listGenerations()).toEqual([]);
});

describe("a volume from a file", () => {
  async function uploadSegments(data: Buffer, ...cuts: number[]) {
    for (const [position, start] of cuts.entries())
      await upload(node, `part${position}`, data.subarray(start, cuts[position + 1]));
    await node.files.write(
      at("whole"),
      { headers: {}, manifest: { kind: "dynamic", container: "box", prefix: "part" } },
      streamOf(),
    );
  }

  it("copies nothing, also of segments that end at objects, and outlives the file", async () => {
    const image = imageOf(1, 2, 3).subarray(0, 2 * OBJECT_BYTES + 999);
    await uploadSegments(image, 0, OBJECT_BYTES);
    const before = store.stats();
    await node.admin.createFromFile("vm", "acme/box/whole", 20 * MiB);
    expect(store.stats()).toMatchObject({
      writtenBytes: before.writtenBytes,
      readBytes: before.readBytes + 4,
    });
    for (const name of ["part0", "part1", "whole"]) await node.files.remove(at(name));
    await node.admin.gc();
    expect(md5Of(await contentsOf(node, "vm"))).toBe(md5Of(Buffer.concat([image], 20 * MiB)));
  });

  it("is right wherever its segments end, and so is a copy of the whole", async () => {
    const image = new Random(1).bytes(3 * OBJECT_BYTES + 5);
    await uploadSegments(image, 0, OBJECT_BYTES + 77, 2 * OBJECT_BYTES);
    await node.admin.createFromFile("vm", "acme/box/whole");
    expect(md5Of(await contentsOf(node, "vm"))).toBe(md5Of(image));
    expect((await node.files.copy(at("whole"), at("copy"), { headers: {} }, true)).md5).toBe(md5Of(image));
  });

  it.each([
    ["acme/box/missing", undefined, /there is no object/],
    ["acme/box", undefined, /write ACCOUNT\/CONTAINER\/OBJECT/],
    ["acme/box/empty", undefined, /is empty/],
    ["acme/box/qcow2", undefined, /upload it as raw/],
    ["acme/box/qcow2", 2, /needs at least/],
  ])("is refused for %s with the size %s", async (path, size, message) => {
    await upload(node, "empty", Buffer.alloc(0));
    await upload(node, "qcow2", Buffer.from("QFI\xfb....", "latin1"));
    await expect(node.admin.createFromFile("vm", path, size)).rejects.toThrow(message);
  });
});

it("publishes a snapshot without a copy, and the file outlives it", async () => {
  const image = imageOf(1, 2).subarray(0, OBJECT_BYTES + 12_345);
  await snapshotOf(node, "s", image);
  const { writtenBytes } = store.stats();
  expect(await node.admin.publish("s", "acme/box/disks/s.raw")).toEqual({
    md5: md5Of(image),
    sizeBytes: image.length,
  });
  await node.admin.publish("s", "other/new/s.raw");
  expect(store.stats().writtenBytes).toBe(writtenBytes);
  await node.admin.remove("s");
  await node.admin.gc();
  expect(md5Of(await download(node, "disks/s.raw"))).toBe(md5Of(image));
  expect(await node.files.account("other")).toMatchObject({ containerCount: 1, fileCount: 1 });
});
