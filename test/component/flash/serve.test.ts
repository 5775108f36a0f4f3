import { readFileSync, statSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { encodeFrame } from "../../../services/common/contracts/frame.ts";
import { run } from "../../support/child.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { IS_ROOT } from "../../support/private-mount.ts";
import { Random } from "../../support/random.ts";
import { Scratch } from "../../support/scratch.ts";
import type { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB, MiB } from "../../support/units.ts";

const BLOCKS = 2048;
const contentOf = (block: number) => Buffer.alloc(4 * KiB, `block ${block};`);

/** Gives the bytes that the store was asked for. */
async function readShuffled(server: Server, name: string): Promise<number> {
  const before = (await server.api.stats()).store.readBytes;
  const client = await server.connect(name);
  const blocks = Array.from({ length: BLOCKS }, (_, n) => (n * 619) % BLOCKS);
  while (blocks.length > 0) {
    const check = async (block: number) =>
      (await client.read(block * 4 * KiB, 4 * KiB)).equals(contentOf(block));
    expect(await Promise.all(blocks.splice(0, 16).map(check))).not.toContain(false);
  }
  await client.disconnect();
  return (await server.api.stats()).store.readBytes - before;
}

async function fill(server: Server) {
  await server.api.create("disk", BLOCKS * 4 * KiB);
  const client = await server.connect("disk");
  await client.write(0, Buffer.concat(Array.from({ length: BLOCKS }, (_, block) => contentOf(block))));
  await client.disconnect();
}

async function expectWarmRestart(flags: string[]): Promise<Server> {
  const server = await startServer({ cacheSize: "1M", flags: [...flags, "--no-keep-cache"] });
  await fill(server);
  expect(await readShuffled(server, "disk")).toBeGreaterThan(4 * MiB);
  await readShuffled(server, "disk");
  await server.stop();
  await server.start();
  expect(await readShuffled(server, "disk")).toBeLessThan(2 * MiB);
  return server;
}

it.each(["log", "setmem", "set"])("comes back warm on two files, with the policy %s", async (policy) => {
  const server = await expectWarmRestart([
    "--flash",
    "a",
    "--flash",
    "sub/b",
    "--flash-size",
    "16M",
    "--flash-policy",
    policy,
  ]);
  const { size, blocks } = statSync(server.scratch.path("sub/b"));
  expect([size, blocks * 512 >= size]).toEqual([16 * MiB, true]);

  await server.api.snapshot("disk", "frozen");
  expect(await readShuffled(server, "frozen")).toBeLessThan(2 * MiB);
  await server.stop();
  const noise = Buffer.from(readFileSync(server.scratch.path("a")));
  const random = new Random(1);
  for (let at = MiB; at < noise.length; at += 1000) noise[at] = random.below(256);
  // The label's checksum.
  noise[17] ^= 1;
  writeFileSync(server.scratch.path("a"), noise);
  await server.start();
  await readShuffled(server, "frozen");
});

it("takes in what a volume's quota evicts", async () => {
  const server = await startServer({ flags: ["--flash", "a", "--flash-size", "32M"] });
  await fill(server);
  await server.api.configure("disk", { cacheQuotaBytes: MiB }, []);
  for (let round = 0; round < 2; round++) await readShuffled(server, "disk");
  expect(await readShuffled(server, "disk")).toBeLessThan(2 * MiB);
});

it("refuses a path that holds other data or is in use, and settings that contradict each other", async () => {
  const scratch = new Scratch();
  onTestFinished(() => scratch.remove());
  const image = Buffer.concat([Buffer.alloc(40 * MiB), Buffer.from("precious"), Buffer.alloc(40 * MiB)]);
  writeFileSync(scratch.path("image"), image);
  // As a RAID set or a partition table leaves a device that was once ours.
  const label = encodeFrame({ magic: "ARCHFLSH", version: 1, title: "" }, Buffer.alloc(0));
  writeFileSync(
    scratch.path("taken"),
    Buffer.concat([label, Buffer.alloc(4 * KiB), Buffer.from("superblock")]),
  );
  const sized = (...paths: string[]) => [...paths.flatMap((path) => ["--flash", path]), "--flash-size", "8M"];
  for (const [flags, code, message] of [
    [sized(scratch.path("image")), 2, "holds other data"],
    [sized(scratch.path("taken")), 2, "holds other data"],
    [sized("twice", "twice"), 5, "named twice"],
    [sized("/dev/no-such-disk"), 2, "does not exist"],
    [["--flash", "new"], 2, "give --flash-size"],
    [["--flash-size", "1G"], 2, "needs --flash"],
    [[...sized("a"), "--cache-mode", "off"], 2, "under the RAM cache"],
  ] as const) {
    expect(await prepareServer({ flags }).launch().exited).toMatchObject({
      code,
      stderr: expect.stringContaining(message),
    });
  }
  expect(readFileSync(scratch.path("image")).equals(image)).toBe(true);
});

describeWith(IS_ROOT ? ["losetup", "mke2fs"] : ["root"], "a block device with 4 KiB sectors", () => {
  it("is used whole, unless it has a filesystem", async () => {
    const scratch = new Scratch();
    await run("truncate", "--size=48M", scratch.path("disk"));
    const device = (
      await run("losetup", "--find", "--show", "--sector-size=4096", scratch.path("disk"))
    ).trim();
    onTestFinished(() => run("losetup", "--detach", device).then(() => scratch.remove()));
    await (await expectWarmRestart(["--flash", device, "--flash-policy", "setmem"])).stop();
    await run("mke2fs", "-q", "-F", device);
    expect((await prepareServer({ flags: ["--flash", device] }).launch().exited).stderr).toContain(
      "holds other data",
    );
  });
});
