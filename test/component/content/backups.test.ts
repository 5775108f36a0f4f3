import { beforeEach, describe, expect, it } from "vitest";
import { CHUNK_BYTES, OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { StackParts } from "../../../services/launch/serve/stack.ts";
import { decodeBackup, encodeBackup } from "../../../services/vlmc/images/backup-stream.ts";
import { Random, seeds } from "../../support/random.ts";
import { MiB, TiB } from "../../support/units.ts";
import { LOCAL, simulatedStore } from "../engine/harness.ts";
import { contentsOf, md5Of, type Node, nodeOn, snapshotOf, streamOf } from "./harness.ts";
import { imageOf } from "./sharing.ts";

let [sourceStore, targetStore]: StackParts["store"][] = [];
let [source, target]: Node[] = [];

async function framesOf(node: Node, name: string, base?: string): Promise<Buffer[]> {
  const frames: Buffer[] = [];
  await node.admin.send(name, base, async (backup) => {
    for await (const frame of encodeBackup(backup)) frames.push(frame);
  });
  return frames;
}

const receive = async (node: Node, ...pieces: Buffer[]) =>
  node.admin.receive(await decodeBackup(streamOf(...pieces)));

async function put(name: string, offset: number, data: Buffer | number) {
  const device = await source.local.open(name, LOCAL);
  if (typeof data === "number") await device.zero(offset, data, { durable: true, allocate: false });
  else await device.write(offset, data, { durable: true });
  device.close();
}

beforeEach(async () => {
  [sourceStore, targetStore] = [await simulatedStore(), await simulatedStore()];
  [source, target] = [await nodeOn(sourceStore), await nodeOn(targetStore)];
});

it.each(seeds(4))("rebuilds any history byte for byte, from any base (seed %i)", async (seed) => {
  const random = new Random(seed);
  const names: string[] = [];
  await source.admin.create("v", 5 * MiB + 123);
  for (let step = 0; step < 10; step++) {
    if (random.chance(0.3))
      await source.admin.resize(
        "v",
        (await source.admin.info("v")).sizeBytes + random.below(3 * MiB) + 1,
        false,
      );
    if (random.chance(0.15)) {
      const shrunk = await source.admin.resize("v", MiB + CHUNK_BYTES, true);
      expect(shrunk.sizeBytes).toBe(MiB + CHUNK_BYTES);
    }
    if (step > 0 && random.chance(0.2)) await source.admin.rollback("v", random.pick(names));
    const { sizeBytes } = await source.admin.info("v");
    await put("v", sizeBytes - 10, random.bytes(10));
    for (let count = 0; count < 4; count++) {
      const offset = random.below(sizeBytes);
      const length = 1 + random.below(Math.min(sizeBytes - offset, 2 * MiB));
      await put("v", offset, random.chance(0.3) ? length : random.bytes(length));
    }
    const name = `s${step}`;
    await source.admin.snapshot("v", name);
    if (random.chance(0.4)) await source.admin.hash(name);
    await receive(target, ...(await framesOf(source, name, step > 0 ? random.pick(names) : undefined)));
    if (random.chance(0.3)) await target.admin.hash(name);
    names.push(name);
  }
  await target.admin.gc();
  for (const name of names) {
    // Larger, to see that nothing of a base lies past the end.
    await target.admin.clone(name, `${name}-grown`, 32 * MiB);
    const expected = await contentsOf(source, name);
    expect((await target.admin.info(name)).sizeBytes).toBe(expected.length);
    expect((await contentsOf(target, `${name}-grown`)).equals(Buffer.concat([expected], 32 * MiB))).toBe(
      true,
    );
  }
  expect((await target.admin.fsck()).problems).toEqual([]);
});

it("reads and sends only the changed chunks, and sends no more once both sides are hashed", async () => {
  await source.admin.create("v", 100 * TiB);
  for (const offset of [0, 50 * TiB]) await put("v", offset, imageOf(1, 2));
  await source.admin.snapshot("v", "a");
  await put("v", 50 * TiB + 5, Buffer.from("changed"));
  await source.admin.snapshot("v", "b");
  const { readBytes } = sourceStore.stats();
  const frames = await framesOf(source, "b", "a");
  expect([frames.length, sourceStore.stats().readBytes - readBytes]).toEqual([3, CHUNK_BYTES]);
  for (const name of ["a", "b"]) await source.admin.hash(name);
  expect(await framesOf(source, "b", "a")).toEqual(frames);
});

it("takes a petabyte of zeros in one step", async () => {
  await snapshotOf(source, "s", imageOf(1));
  await source.admin.send("s", undefined, async ({ snapshot: base }) => {
    const [snapshot, sizeBytes] = [{ name: "t", identity: "0".repeat(32) }, 1024 * TiB];
    await source.admin.receive({
      snapshot,
      base,
      sizeBytes,
      changes: streamOf({ offset: 0, length: sizeBytes }),
    });
  });
  expect((await source.mapper.lookup("t")).map).toBeUndefined();
});

describe("a stream", () => {
  let frames: Buffer[];

  beforeEach(async () => {
    await snapshotOf(source, "s", imageOf(1, 2).subarray(0, OBJECT_BYTES + 100));
    await source.admin.hash("s");
    frames = await framesOf(source, "s");
  });

  it("changes nothing if it is cut, damaged, rearranged or continued", async () => {
    const whole = Buffer.concat(frames);
    const random = new Random(1);
    const edges = frames.map((_, count) => Buffer.concat(frames.slice(0, count)).length);
    const places = [
      ...edges.flatMap((edge) => [0, 9, 14, 17, 25].map((step) => edge + step)),
      whole.length - 1,
      random.below(whole.length),
    ];
    const flipped = (place: number) =>
      Buffer.concat([whole.subarray(0, place), Buffer.of(whole[place] ^ 4), whole.subarray(place + 1)]);
    for (const pieces of [
      ...places.flatMap((place) => [[whole.subarray(0, place)], [flipped(place)]]),
      frames.toSpliced(1, 1),
      [frames[0], frames[2], frames[1], frames[3]],
      [whole, whole],
    ])
      await expect(receive(target, ...pieces)).rejects.toMatchObject({
        code: expect.stringMatching(/corrupt|invalid|unsupported/),
      });
    await target.admin.gc();
    expect([(await target.mapper.readEntries()).entries, await targetStore.listGenerations()]).toEqual([
      [],
      [],
    ]);
    await receive(target, whole);
    expect(md5Of(await contentsOf(target, "s"))).toBe(md5Of(await contentsOf(source, "s")));
  });

  it("of a later version is refused by name", async () => {
    frames[0][8] = 2;
    await expect(receive(target, ...frames)).rejects.toThrow(
      /has format version 2, and this release reads version 1/,
    );
  });

  it("finds its base by identity, whatever has that name, and also on the way back", async () => {
    await source.admin.clone("s", "v");
    await put("v", 0, Buffer.from("new"));
    await source.admin.snapshot("v", "t");
    const changes = await framesOf(source, "t", "s");
    await expect(receive(target, ...changes)).rejects.toThrow(/which this store lacks/);
    await snapshotOf(target, "s", imageOf(7));
    await expect(receive(target, ...changes)).rejects.toThrow(/entry of that name is another/);
    await expect(receive(target, ...frames)).rejects.toMatchObject({ code: "exists" });
    await target.admin.remove("s");
    await receive(target, ...frames);
    await target.admin.rename("s", "renamed");
    await receive(target, ...changes);

    await source.admin.remove("t");
    await receive(source, ...(await framesOf(target, "t", "renamed")));
    expect(md5Of(await contentsOf(source, "t"))).toBe(md5Of(await contentsOf(source, "v")));
  });
});
