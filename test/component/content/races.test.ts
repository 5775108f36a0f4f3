import { beforeEach, describe, expect, it } from "vitest";
import { OBJECT_BYTES } from "../../../services/common/contracts/geometry.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { blockerOn } from "../../sim/sim-blocker.ts";
import { SimDisk, SimFilesystem } from "../../sim/sim-disk.ts";
import { Random, SEED } from "../../support/random.ts";
import { simulatedStore } from "../engine/harness.ts";
import {
  at,
  before,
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

const IMAGE = imageOf(1);
let filesystem: SimFilesystem;
let [storeA, storeB]: Store[] = [];
let [a, b]: Node[] = [];

const isHashes = (name: string, version: number) => name.startsWith("hashes-") && version > 0;
const always = () => true;

async function expectWhole(node: Node, name: string, data = IMAGE) {
  await node.admin.gc();
  expect(md5Of(await download(node, name))).toBe(md5Of(data));
  expect((await node.admin.fsck()).problems).toEqual([]);
}

beforeEach(async () => {
  filesystem = new SimFilesystem();
  [storeA, storeB] = [await simulatedStore(filesystem), await simulatedStore(filesystem)];
  [a, b] = [await nodeOn(storeA, "a", ["b"]), await nodeOn(storeB, "b", ["a"])];
});

describe("an upload that meets an object which is about to be swept", () => {
  beforeEach(async () => {
    await upload(a, "old", IMAGE);
    await a.files.remove(at("old"));
  });

  it.each([
    ["after the mark", "readRecord", (name: string) => name.startsWith("hashes-")],
    ["as its hash is being dropped", "swapRecord", isHashes],
    ["after its hash has been dropped", "removeGeneration", always],
  ] as const)("is whole if it comes %s", async (_, method, matches) => {
    const race = before(storeB, method, matches, () => upload(a, "new", IMAGE));
    await b.admin.gc();
    expect(race.hasRun).toBe(true);
    await expectWhole(b, "new");
  });

  it.each([
    ["before its stamp", "swapRecord", isHashes],
    ["between its stamp and its map", "writeBlob", always],
  ] as const)("is whole if gc runs %s", async (_, method, matches) => {
    const race = before(storeA, method, matches, () => b.admin.gc());
    await upload(a, "new", IMAGE);
    expect(race.hasRun).toBe(true);
    await expectWhole(b, "new");
  });
});

it("keeps an upload's own objects and pages from gc until its commit", async () => {
  const races = [before(storeA, "swapRecord", isHashes, () => b.admin.gc())];
  before(storeA, "writeBlob", always, async () =>
    races.push(before(storeA, "swapRecord", always, () => b.admin.gc())),
  );
  await upload(a, "new", IMAGE);
  expect(races).toEqual([{ hasRun: true }, { hasRun: true }]);
  await expectWhole(b, "new");
});

it.each([
  ["before it checks that it is kept", "write", always],
  ["with its hash on the way", "swapRecord", isHashes],
] as const)("records nothing of an upload that is taken for a leftover %s", async (_, method, matches) => {
  let stranger!: Node;
  let finish!: () => void;
  let sweeping!: Promise<unknown>;
  before(storeA, method, matches, async () => {
    stranger = await nodeOn(await simulatedStore(filesystem), "stranger");
    await stranger.tidy();
    // Gc has decided to sweep its generation, and is held up.
    await new Promise<void>((reached) => {
      before(storeB, "removeGeneration", always, () => new Promise<void>((go) => ((finish = go), reached())));
      sweeping = b.admin.gc();
    });
  });
  await expect(upload(a, "zombie", IMAGE)).rejects.toThrow(/leftover/);
  await upload(stranger, "new", IMAGE);
  finish();
  await sweeping;
  await expectWhole(b, "new");
});

it("lets a download outlast the removal of its file", async () => {
  const image = imageOf(1, 2, 3);
  const { md5 } = await upload(a, "file", image);
  const pieces: Buffer[] = [];
  await a.files.read(at("file"), { md5, offset: 0, length: image.length }, async (data) => {
    if (pieces.push(Buffer.from(data)) === 1) await b.files.remove(at("file")).then(() => b.admin.gc());
  });
  expect(md5Of(Buffer.concat(pieces))).toBe(md5);
  await b.admin.gc();
  expect(await storeA.listGenerations()).toEqual([]);
});

it("makes no volume of segments that go while it is being made", async () => {
  for (const part of [1, 2]) await upload(a, `part${part}`, imageOf(part));
  const manifest = { kind: "dynamic", container: "box", prefix: "part" } as const;
  await a.files.write(at("whole"), { headers: {}, manifest }, streamOf());
  before(storeA, "writeBlob", always, () => b.files.remove(at("part2")).then(() => b.admin.gc()));
  await expect(a.admin.createFromFile("vm", "acme/box/whole")).rejects.toMatchObject({ code: "not-found" });
  expect(await a.admin.list()).toEqual([]);
});

it("has the old or the new bytes after a power cut at every other sync of an upload, a hash or a receive", async () => {
  const [old, fresh] = [imageOf(1), imageOf(2, 1).subarray(0, OBJECT_BYTES + 70_000)];
  const sender = await nodeOn(await simulatedStore());
  await snapshotOf(sender, "sent", fresh);
  let hasFinished = false;
  for (let syncCount = SEED % 2; !hasFinished; syncCount += 2) {
    const disk = new SimDisk((filesystem = new SimFilesystem()), new Random(syncCount));
    const doomed = await nodeOn(await blockerOn(disk, setImmediate));
    await upload(doomed, "file", old);
    await snapshotOf(doomed, "snap", imageOf(3));
    let [syncsLeft, doneCount] = [syncCount, 0];
    disk.before = (call) => {
      if (syncsLeft < 0 || (call.startsWith("sync") && --syncsLeft < 0)) throw new Error("the power is off");
    };
    const steps = [
      () => upload(doomed, "file", fresh),
      () => doomed.admin.hash("snap"),
      () => sender.admin.send("sent", undefined, async (backup) => void (await doomed.admin.receive(backup))),
      () => doomed.admin.gc(),
    ];
    try {
      for (const step of steps) await step().then(() => doneCount++);
      hasFinished = true;
    } catch (error) {
      if (syncsLeft >= 0) throw error;
    }
    syncsLeft = -1;
    await doomed.stop();
    filesystem.losePower(new Random(syncCount));

    const node = await nodeOn(await simulatedStore(filesystem));
    await node.tidy();
    await node.admin.gc();
    expect((doneCount > 0 ? [fresh] : [old, fresh]).map(md5Of)).toContain(
      md5Of(await download(node, "file")),
    );
    expect(md5Of(await contentsOf(node, "snap"))).toBe(md5Of(imageOf(3)));
    const isReceived = (await node.admin.list()).some(({ name }) => name === "sent");
    if (isReceived || doneCount > 2) expect(md5Of(await contentsOf(node, "sent"))).toBe(md5Of(fresh));
    expect((await node.admin.fsck(undefined, { bytesPerSecond: 1e9 })).problems).toEqual([]);
    expect((await node.mapper.readEntries()).entries.filter(({ keeper }) => keeper)).toEqual([]);
    await node.stop();
  }
});
