import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import type { Stack } from "../../../services/launch/serve/stack.ts";
import { decodeBackup, encodeBackup } from "../../../services/vlmc/images/backup-stream.ts";
import { at, contentsOf, download, md5Of, streamOf, upload } from "../../component/content/harness.ts";
import { withDevice } from "../../component/engine/harness.ts";
import { KiB, MiB, TiB } from "../../support/units.ts";

// What the stored fixtures hold. They are never written again: a new format version gets new ones.

export const FIXTURES = join(import.meta.dirname, "..", "..", "formats", "version-1");
/** Enough for a checkpoint, and for a page of files. */
const MANY = 50;
const NOTE = { "x-object-meta-note": "é".repeat(300) };

const text = (words: string, length: number) => Buffer.alloc(length, words);
const patched = (image: Buffer, offset: number, data: Buffer) =>
  Buffer.concat([image.subarray(0, offset), data, image.subarray(offset + data.length)]);

const BLANK = Buffer.alloc(9 * MiB + 512);
const MONDAY = patched(BLANK, 4 * MiB - 100 * KiB, text("monday ", 300 * KiB));
const TUESDAY = patched(
  patched(MONDAY, 4 * MiB + 10, text("tuesday ", 5000)),
  4 * MiB + 64 * KiB,
  Buffer.alloc(64 * KiB),
);
const LIVE = patched(TUESDAY, 4 * MiB - 50, text("live ", 20));
const FILE = Buffer.concat([Buffer.alloc(4 * MiB), text("file ", 70 * KiB)]);

function put(stack: Stack, name: string, image: Buffer, offset: number, length: number) {
  return withDevice(stack, name, (device) =>
    device.write(offset, image.subarray(offset, offset + length), { durable: true }),
  );
}

/** Gives the stream of the changes from monday to tuesday. */
export async function fill(stack: Stack): Promise<Buffer> {
  const { admin, files } = stack;
  for (let count = 0; count < MANY; count++) await admin.create(`empty-${count}`, MiB);
  await admin.create("disk", BLANK.length, { policy: { iopsLimit: 5000 }, note: "a note" });
  await put(stack, "disk", MONDAY, 4 * MiB - 100 * KiB, 300 * KiB);
  await admin.snapshot("disk", "monday");
  await put(stack, "disk", TUESDAY, 4 * MiB + 10, 5000);
  await withDevice(stack, "disk", (device) =>
    device.zero(4 * MiB + 64 * KiB, 64 * KiB, { durable: true, allocate: false }),
  );
  await admin.snapshot("disk", "tuesday");
  await put(stack, "disk", LIVE, 4 * MiB - 50, 20);
  await admin.clone("monday", "huge", 1024 * TiB);
  await withDevice(stack, "huge", (device) =>
    device.write(1000 * TiB, Buffer.from("far"), { durable: true }),
  );
  await admin.snapshot("huge", "huge@far");
  await admin.reserve("empty-0", "a host");

  await files.changeAccount("acme", { "x-account-meta-plan": "gold" });
  await files.changeContainer(at(""), {}, true);
  await upload(stack, "a/😀", FILE);
  for (let count = 0; count < MANY; count++)
    await files.copy(at("a/😀"), at(`copy ${count}`), { headers: NOTE }, false);
  await files.write(
    at("large"),
    { headers: {}, manifest: { kind: "dynamic", container: "box", prefix: "a/" } },
    streamOf(),
  );
  await admin.publish("tuesday", "acme/box/published");
  await admin.importImage("imported", MONDAY.length, streamOf({ offset: 0, data: MONDAY }));
  await admin.snapshot("imported", "hashed");
  await admin.hash("hashed");
  await admin.gc();

  const frames: Buffer[] = [];
  await admin.send("tuesday", "monday", async (backup) => {
    for await (const frame of encodeBackup(backup)) frames.push(frame);
  });
  return Buffer.concat(frames);
}

/** Reads all of it, and then goes on using the store. */
export async function expectWhole(stack: Stack, kind: "file" | "rados"): Promise<void> {
  const { admin, files } = stack;
  await admin.gc();
  const images = { monday: MONDAY, tuesday: TUESDAY, disk: LIVE, imported: MONDAY, hashed: MONDAY };
  for (const [name, image] of Object.entries(images))
    expect(md5Of(await contentsOf(stack, name)), name).toBe(md5Of(image));
  expect(await admin.list()).toHaveLength(MANY + 7);
  expect(await admin.info("disk")).toMatchObject({
    policy: { iopsLimit: 5000 },
    note: "a note",
    state: "ok",
  });
  expect((await admin.info("empty-0")).reservedBy).toBe("a host");
  const far = Buffer.alloc(3);
  await withDevice(stack, "huge@far", (device) => device.read(1000 * TiB, far));
  expect(String(far)).toBe("far");

  expect(await files.account("acme")).toMatchObject({
    fileCount: MANY + 3,
    headers: { "x-account-meta-plan": "gold" },
  });
  expect((await files.file(at("copy 0"))).headers).toEqual(NOTE);
  for (const [name, data] of Object.entries({ "a/😀": FILE, "copy 0": FILE, published: TUESDAY }))
    expect(md5Of(await download(stack, name)), name).toBe(md5Of(data));
  await admin.createFromFile("from-file", "acme/box/large");
  expect(md5Of(await contentsOf(stack, "from-file"))).toBe(md5Of(FILE));
  expect(await admin.hash("monday")).toMatchObject({
    root: "a5d79035632214fff74e356c11323e306000bdd15661a2bc833a245cf4d1b0bc",
    addedBytes: 0,
  });

  await admin.remove("tuesday");
  await admin.receive(await decodeBackup(streamOf(readFileSync(join(FIXTURES, `${kind}.backup`)))));
  await admin.snapshot("disk", "today");
  await admin.gc();
  expect([md5Of(await contentsOf(stack, "tuesday")), md5Of(await contentsOf(stack, "today"))]).toEqual(
    [TUESDAY, LIVE].map(md5Of),
  );
  expect((await admin.fsck(undefined, { bytesPerSecond: 1e9 })).problems).toEqual([]);
}
