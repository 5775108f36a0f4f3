import { beforeEach, describe, expect, it } from "vitest";
import { CHUNK_BYTES, OBJECT_BYTES, VOLUME_BYTES_MAX } from "../../../services/common/contracts/geometry.ts";
import type { Stack, StackParts } from "../../../services/launch/serve/stack.ts";
import { Catalog } from "../../../services/mapperd/catalog/catalog.ts";
import { collectGarbage } from "../../../services/mapperd/space/gc.ts";
import { WorkingCopies } from "../../../services/mapperd/transfers/working-copies.ts";
import { blockerOn } from "../../sim/sim-blocker.ts";
import { SimDisk, SimFilesystem } from "../../sim/sim-disk.ts";
import type { SimFile } from "../../sim/sim-inode.ts";
import { SimPool } from "../../sim/sim-pool.ts";
import { Random } from "../../support/random.ts";
import { GiB, MiB } from "../../support/units.ts";
import { LOCAL, read, simulatedStore, stackOn, withDevice, write } from "./harness.ts";

const POOL = { sizeBytes: 4 * MiB, objectCount: 64 };
let filesystem: SimFilesystem;
let store: StackParts["store"];
let stack: Stack;

/** Fills chunks with a byte, durably. */
const put = (name: string, chunk: number, byte: number, count = 1) =>
  withDevice(stack, name, (device) =>
    device.write(chunk * CHUNK_BYTES, Buffer.alloc(count * CHUNK_BYTES, byte), { durable: true }),
  );
const get = (name: string, chunk: number, on = stack) =>
  withDevice(on, name, async (device) => (await read(device, chunk * CHUNK_BYTES, 1))[0]);
const refusal = (code: string, text: RegExp) => ({ code, message: expect.stringMatching(text) });
const filesIn = (path: string) => [...filesystem.directory(path)!.files()].filter((file) => file.size > 0);
const overwrite = (file: SimFile, position: number, byte: number) =>
  file.write(Uint8Array.of(byte), position);

async function restart(pool?: Parameters<typeof stackOn>[1], bootId?: string) {
  stack = await stackOn((store = await simulatedStore(filesystem)), pool, bootId);
}

beforeEach(async () => {
  filesystem = new SimFilesystem();
  await restart(POOL);
  await stack.admin.create("v", GiB);
});

describe("bad requests", () => {
  it.each(["", "../x", "a/b", "-x", "a b", "é", "a\n", "x".repeat(129)])(
    "refuses the name %j",
    async (name) => {
      const invalid = refusal("invalid", /not a valid name/);
      await expect(stack.admin.create(name, MiB)).rejects.toMatchObject(invalid);
      await expect(stack.admin.snapshot("v", name)).rejects.toMatchObject(invalid);
      await expect(stack.admin.rename("v", name)).rejects.toMatchObject(invalid);
    },
  );

  it.each([0, -1, 0.5, NaN, VOLUME_BYTES_MAX + 1])("refuses the size %d", async (size) => {
    await expect(stack.admin.create("w", size)).rejects.toMatchObject({ code: "invalid" });
    await expect(stack.admin.resize("v", size, true)).rejects.toMatchObject({ code: "invalid" });
  });

  it("refuses to shrink into a chunk, which could not be done in one step", async () => {
    await expect(stack.admin.resize("v", MiB + 1, true)).rejects.toMatchObject(refusal("invalid", /1088K/));
  });

  it("lets one of many racing for a name have it", async () => {
    const results = await Promise.allSettled([
      stack.admin.snapshot("v", "x"),
      stack.admin.create("x", MiB),
      stack.admin.snapshot("v", "x"),
    ]);
    expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
    await put("v", 0, 1);
    expect(await get("v", 0)).toBe(1);
  });

  it("destroys nothing by mistake", async () => {
    await put("v", 100, 1);
    await stack.admin.create("other", GiB);
    await stack.admin.snapshot("other", "unrelated");
    await stack.admin.snapshot("v", "s");
    await expect(stack.admin.rollback("v", "unrelated")).rejects.toMatchObject(
      refusal("invalid", /vlmc clone/),
    );
    await expect(stack.admin.resize("v", MiB, false)).rejects.toMatchObject(refusal("invalid", /--shrink/));
    await expect(stack.admin.resize("s", 2 * GiB, false)).rejects.toMatchObject(
      refusal("invalid", /is a snapshot/),
    );
    await withDevice(stack, "v", async () => {
      const changes = [
        stack.admin.remove("v"),
        stack.admin.rollback("v", "s"),
        stack.admin.resize("v", MiB, true),
      ];
      await Promise.all(
        changes.map((change) => expect(change).rejects.toMatchObject(refusal("busy", /in use by a client/))),
      );
    });
    expect(await get("v", 100)).toBe(1);
  });
});

describe("maps", () => {
  it("reach the last byte of the largest volume", async () => {
    const lastChunk = VOLUME_BYTES_MAX / CHUNK_BYTES - 1;
    await stack.admin.create("huge", VOLUME_BYTES_MAX);
    await stack.admin.snapshot("huge", "empty");
    for (const chunk of [0, 2 ** 20, lastChunk]) await put("huge", chunk, 5);
    await stack.admin.snapshot("huge", "s");
    expect([await get("s", lastChunk), await get("s", lastChunk - 1)]).toEqual([5, 0]);
    const changed = [];
    for await (const { offset } of stack.admin.diff("empty", "s")) changed.push(offset / CHUNK_BYTES);
    expect(changed).toEqual([0, 2 ** 20, lastChunk]);

    await stack.admin.resize("huge", 2 ** 20 * CHUNK_BYTES, true);
    await stack.admin.resize("huge", VOLUME_BYTES_MAX, false);
    expect([await get("huge", 0), await get("huge", 2 ** 20), await get("huge", lastChunk)]).toEqual([
      5, 0, 0,
    ]);
  });

  it("let clones share one cached copy of their image", async () => {
    await put("v", 0, 1, 16);
    await stack.admin.snapshot("v", "image");
    await stack.close();
    await restart(POOL);
    for (const name of ["a", "b", "c"]) {
      await stack.admin.clone("image", name);
      await withDevice(stack, name, (device) => read(device, 0, MiB));
    }
    expect(store.stats().readBytes).toBe(MiB);
  });

  it("serve a volume with more objects in use than it keeps views of", async () => {
    await stack.admin.create("wide", 2 ** 40);
    await withDevice(stack, "wide", async (device) => {
      await write(device, 0, Buffer.alloc(4096, 3));
      for (let index = 1; index < 20_000; index++) await read(device, index * OBJECT_BYTES, 1);
      expect(device.tryRead(0, Buffer.alloc(1), 0, 1)).toBe(false);
      expect((await read(device, 0, 1))[0]).toBe(3);
    });
  });
});

describe("space", () => {
  it("is reported as what deleting each entry then frees", async () => {
    await put("v", 0, 1, 10);
    await stack.admin.snapshot("v", "s1");
    await put("v", 0, 2, 4);
    await stack.admin.snapshot("v", "s2");
    await put("v", 3, 3, 3);
    const chunksOf = async () =>
      (await stack.admin.df()).entries.map((it) => [
        it.name,
        it.usedBytes / CHUNK_BYTES,
        it.exclusiveBytes / CHUNK_BYTES,
      ]);
    expect(await chunksOf()).toEqual([
      ["s1", 10, 4],
      ["s2", 10, 1],
      ["v", 10, 3],
    ]);
    expect((await stack.admin.df()).usedBytes).toBe(17 * CHUNK_BYTES);

    await stack.admin.remove("s1");
    expect(Math.floor((await stack.admin.gc()).freedBytes / CHUNK_BYTES)).toBe(4);
    expect(await chunksOf()).toEqual([
      ["s2", 10, 3],
      ["v", 10, 3],
    ]);
  });

  it("comes back when a volume trims what only its map still held", async () => {
    await put("v", 0, 1, 16);
    await stack.admin.snapshot("v", "s");
    await stack.admin.remove("s");
    await withDevice(stack, "v", (device) => device.zero(0, GiB, { durable: false, allocate: false }));
    expect((await stack.admin.gc()).freedBytes).toBeGreaterThanOrEqual(MiB);
  });

  it("is not freed under a base that only dirty data has replaced", async () => {
    await put("v", 0, 1);
    await stack.admin.snapshot("v", "s");
    await stack.admin.remove("s");
    await withDevice(stack, "v", async (device) => {
      await write(device, 4096, Buffer.alloc(4096, 2));
      await stack.admin.gc();
      await device.flush();
    });
    await restart();
    expect(await get("v", 0)).toBe(1);
  });

  it("is not freed under what was cloned, written and deleted since gc took its view", async () => {
    await put("v", 0, 1);
    await stack.admin.snapshot("v", "s");
    await stack.admin.remove("v");
    const cut = await (await Catalog.open(store)).cut();
    await stack.admin.clone("s", "c");
    await stack.admin.remove("s");
    await put("c", 1, 2);
    await stack.admin.snapshot("c", "later");
    await collectGarbage(store, cut);
    await restart();
    expect([await get("later", 0), await get("later", 1)]).toEqual([1, 2]);
  });

  it("can be freed on a full store, through more deletions than the catalog's root holds", async () => {
    const names = Array.from({ length: 450 }, (_, count) => `n${count}`);
    for (const name of names) await stack.admin.create(name, MiB);
    await put("v", 0, 1, 16);
    filesystem.capacityBytes = filesystem.usedBytes;
    await expect(put("v", 16, 1)).rejects.toMatchObject({ code: "no-space" });
    for (const name of [...names, "v"]) await stack.admin.remove(name);
    await stack.admin.gc();
    await stack.admin.create("again", GiB);
    await put("again", 0, 1, 8);
    expect((await stack.admin.list()).map(({ name }) => name)).toEqual(["again"]);
  });

  it("can be freed on a full store while write-back tries to fill holes in owned chunks", async () => {
    await stack.admin.create("junk", MiB);
    const device = await stack.volumes.open("v", LOCAL);
    const dirty = async (offset: number, length: number) => {
      for (let chunk = 0; chunk < 64; chunk++)
        await write(device, chunk * CHUNK_BYTES + offset, Buffer.alloc(length, 1));
    };
    await dirty(0, 4096);
    await device.flush();
    filesystem.capacityBytes = filesystem.usedBytes;
    for (let bucket = 2; bucket < 16; bucket += 2) await dirty(bucket * 4096, bucket < 8 ? 8192 : 4096);
    // Each commit makes the reserve give up a little.
    for (let round = 0; round < 40; round++) {
      await expect(device.flush()).rejects.toMatchObject({ code: "no-space" });
      await stack.admin.configure("junk", { iopsLimit: round + 1 }, []);
    }
    await stack.admin.remove("junk");
  });

  it("can be trimmed on a full store, but not at the cost of deleting", async () => {
    await stack.admin.create("wide", 4 * GiB);
    for (let index = 0; index < 600; index++) await put("wide", index * 64, 1);
    await stack.admin.snapshot("wide", "s");
    await withDevice(stack, "wide", async (device) => {
      filesystem.capacityBytes = filesystem.usedBytes;
      const trim = (length: number) => device.zero(0, length, { durable: true, allocate: false });
      await trim(100 * OBJECT_BYTES);
      await expect(trim(4 * GiB)).rejects.toMatchObject({ code: "no-space" });
    });
    await stack.admin.remove("s");
  });
});

describe("the catalog", () => {
  it("keeps an import that is finished just as a mapperd that does not know its creator tidies up", async () => {
    const catalog = await Catalog.open(store);
    const local = stack.volumes;
    const stranger = new WorkingCopies({
      creator: "m2",
      otherCreators: () => [],
      catalog,
      host: local,
      local,
      onGarbage() {},
    });
    async function* extents() {
      const cut = await catalog.cut();
      catalog.cut = async () => cut;
      yield { offset: 0, data: Buffer.alloc(4096, 7) };
    }
    await stack.admin.importImage("image", MiB, extents());
    await stranger.removeLeftovers();
    expect(await get("image", 0)).toBe(7);
  });

  it("keeps every commit of two writers, across checkpoints", async () => {
    const other = await stackOn(await simulatedStore(filesystem));
    await Promise.all(
      [stack, other].map(async ({ admin }, writer) => {
        for (let count = 0; count < 80; count++) await admin.create(`w${writer}-${count}`, MiB);
      }),
    );
    await stack.admin.gc();
    await restart();
    expect(await stack.admin.list()).toHaveLength(161);
    expect(await store.listBlobs()).toHaveLength(1);
  });

  it("is not made anew over data whose catalog is gone", async () => {
    await put("v", 0, 1);
    new SimDisk(filesystem, new Random(1)).remove("records/catalog");
    await expect(restart()).rejects.toMatchObject(refusal("corrupt", /catalog is missing/));
  });

  it("fences a second server that takes no notice of the first", async () => {
    const device = await stack.volumes.open("v", LOCAL);
    const other = await stackOn(await simulatedStore(filesystem));
    await withDevice(other, "v", (second) => write(second, 0, Buffer.alloc(4096, 2)));
    await expect(device.write(0, Buffer.alloc(4096, 1), { durable: true })).rejects.toMatchObject({
      code: "busy",
    });
    expect(await get("v", 0, other)).toBe(2);
  });
});

describe("a pool that is lost with unflushed writes", () => {
  async function writeUnflushed(local: boolean) {
    const pool = SimPool.create(POOL);
    await restart(pool);
    await put("v", 1, 1);
    await write(await stack.volumes.open("v", { address: "somewhere", local }), 0, Buffer.alloc(4096, 2));
    return pool.copy();
  }

  it.each([
    ["a local client, on the same boot", true, "boot", "lost"],
    ["a remote client, after a reboot", false, "next boot", "lost"],
    ["a local client, after a reboot", true, "next boot", "ok"],
  ])("by %s", async (_, local, bootId, state) => {
    await stack.close();
    await writeUnflushed(local);
    await restart(POOL, bootId);
    expect((await stack.admin.info("v")).state).toBe(state);
    if (state === "lost") {
      await expect(get("v", 1)).rejects.toMatchObject(refusal("lost", /vlmc accept-loss v/));
      await expect(stack.admin.snapshot("v", "s")).rejects.toMatchObject({ code: "lost" });
      await stack.admin.acceptLoss("v");
    }
    expect([await get("v", 0), await get("v", 1)]).toEqual([0, 1]);
  });

  it("loses nothing if it turns up again", async () => {
    await stack.close();
    const pool = await writeUnflushed(true);
    await restart(POOL);
    await restart(pool);
    expect([(await stack.admin.info("v")).state, await get("v", 0)]).toEqual(["ok", 2]);
  });

  it("replays nothing if it turns up after the loss was accepted", async () => {
    await stack.close();
    const pool = await writeUnflushed(true);
    await restart(POOL);
    await stack.admin.acceptLoss("v");
    await put("v", 0, 3);
    await stack.close();
    await restart(pool);
    await stack.close();
    await restart();
    expect(await get("v", 0)).toBe(3);
  });
});

describe("damage", () => {
  beforeEach(async () => {
    await put("v", 0, 1);
    await stack.admin.snapshot("v", "s");
    await stack.admin.create("bystander", MiB);
    await stack.close();
  });

  it.each([
    ["a map page", () => overwrite(filesIn("blobs")[0], 20, 0xff), /checksum is wrong/],
    ["an object header", () => overwrite(filesIn("objects")[0], 30, 0xff), /checksum is wrong/],
    ["an object's length", () => filesIn("objects")[0].resize(4096), /cut short/],
    ["a whole object", () => new SimDisk(filesystem, new Random(1)).remove("objects/2/0"), /is missing/],
  ])("to %s is an error and never zeros, and fsck names who is affected", async (_, damage, text) => {
    damage();
    await restart();
    await expect(get("s", 0)).rejects.toMatchObject(refusal("corrupt", text));
    expect((await stack.admin.fsck()).problems).toEqual([
      { message: expect.stringMatching(text), names: ["s", "v"] },
    ]);
  });

  it("to a map stops gc before it frees anything, until those affected are removed", async () => {
    overwrite(filesIn("blobs")[0], 20, 0xff);
    await restart();
    await expect(stack.admin.gc()).rejects.toMatchObject(refusal("corrupt", /gc stopped/));
    expect(filesIn("objects")).toHaveLength(1);
    for (const name of ["s", "v"]) await stack.admin.remove(name);
    expect((await stack.admin.gc()).removedObjects).toBe(1);
  });

  it.each([
    ["store marker", () => filesystem.find("format") as SimFile],
    ["catalog", () => filesIn("records")[0]],
    ["map leaf", () => filesIn("blobs")[0]],
    ["object header", () => filesIn("objects")[0]],
  ])("is told from a newer format of the %s, which is refused by name", async (title, fileOf) => {
    overwrite(fileOf(), 8, 2);
    await expect(restart().then(() => get("s", 0))).rejects.toMatchObject(
      refusal("unsupported", new RegExp(`${title}.*version 2`)),
    );
  });
});

it("refuses a directory that holds someone else's files under its own names", async () => {
  const disk = new SimDisk(new SimFilesystem(), new Random(1));
  disk.makeDirectory("objects");
  await expect(blockerOn(disk)).rejects.toMatchObject(refusal("invalid", /not an Archipelago store/));
});
