import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, it, onTestFinished } from "vitest";
import { type Child, type Outcome, TOOL_PATH, run } from "../../support/child.ts";
import { reuseServer } from "../../support/fixtures.ts";
import { IS_ROOT } from "../../support/private-mount.ts";
import type { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { GiB, KiB, MiB, TiB } from "../../support/units.ts";
import { shellIn, vlmcIn } from "./commands.ts";

let server: Server;
reuseServer({ flags: ["--gc-interval", "0"] }, (current) => (server = current));

const at = (name: string): string => server.scratch.path(name);
const vlmc = (...args: string[]): Promise<string> => vlmcIn(server, args).succeed();
const attempt = (...args: string[]): Promise<Outcome> => vlmcIn(server, args).finish();
const refusal = (code: number, advice: string): object => ({ code, stderr: expect.stringContaining(advice) });
const allocatedBytes = (name: string): number => fs.statSync(at(name)).blocks * 512;

/** Data, written zeros and single bytes, on and off the edges of blocks. */
function mixedContent(sizeBytes: number): Buffer {
  const content = Buffer.alloc(sizeBytes);
  randomBytes(3 * MiB).copy(content, MiB + 100);
  for (const offset of [0, 8 * KiB - 1, 16 * KiB, sizeBytes - 1]) content[offset] = 1;
  return content;
}

async function importContent(name: string, content: Buffer): Promise<void> {
  fs.writeFileSync(at(`${name}.in`), content);
  await vlmc("import", `${name}.in`, name);
}

async function expectContent(name: string, content: Buffer): Promise<void> {
  await vlmc("export", name, "check.raw", "--force");
  expect(fs.readFileSync(at("check.raw")).equals(content)).toBe(true);
}

async function expectEmptyStore(): Promise<void> {
  expect(await server.api.list()).toEqual([]);
  await server.child.until("the store to be empty", async () => {
    await server.api.gc();
    return fs.readdirSync(`${server.dataDirectory}/objects`).length === 0;
  });
}

/** Lets a transfer get under way and holds it there. */
async function freezeServerDuring(transfer: Child, isUnderWay: () => boolean): Promise<void> {
  await transfer.until("the transfer to begin", isUnderWay);
  process.kill(server.child.pid, "SIGSTOP");
}

async function interruptImport(file: string, signal: NodeJS.Signals): Promise<void> {
  fs.mkdirSync(at("tmp"));
  const importing = vlmcIn(server, ["import", file, "disk"], { TMPDIR: at("tmp") });
  await freezeServerDuring(importing, () => fs.readdirSync(`${server.dataDirectory}/objects`).length > 0);
  expect(await importing.kill(signal)).toMatchObject({ code: null });
  process.kill(server.child.pid, "SIGCONT");
  await expectEmptyStore();
  expect(fs.readdirSync(at("tmp"))).toEqual([]);
}

describe("a raw image", () => {
  it.each([1, 4097, 9 * MiB + 123])("of %d bytes comes back byte for byte", async (sizeBytes) => {
    const content = sizeBytes > MiB ? mixedContent(sizeBytes) : Buffer.alloc(sizeBytes, 5);
    await importContent("disk", content);
    expect(await server.api.info("disk")).toMatchObject({ sizeBytes, dirtyBytes: 0 });
    await expectContent("disk", content);
    expect(await shellIn(server, '"$@" export disk - --json | cmp - disk.in')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`"sizeBytes": ${sizeBytes}`),
    });
  });

  it("stays sparse, whether its zeros are holes or written", async () => {
    const data = randomBytes(4 * KiB);
    const file = fs.openSync(at("sparse.raw"), "w");
    fs.writeSync(file, Buffer.alloc(16 * MiB));
    fs.writeSync(file, data, 0, data.length, TiB);
    fs.ftruncateSync(file, 2 * TiB);
    fs.closeSync(file);
    await vlmc("import", "sparse.raw", "disk");
    expect((await server.api.df()).usedBytes).toBeLessThanOrEqual(64 * KiB);

    await vlmc("export", "disk", "out.raw");
    expect(fs.statSync(at("out.raw")).size).toBe(2 * TiB);
    expect(allocatedBytes("out.raw")).toBeLessThan(64 * KiB);
    const [back] = await fs.createReadStream(at("out.raw"), { start: TiB, end: TiB + 4095 }).toArray();
    expect(back).toEqual(data);
  });

  it("needs no qemu-img, while other formats are refused without it", async () => {
    const withoutQemu = (...args: string[]): Promise<Outcome> =>
      vlmcIn(server, ["import", ...args], { PATH: at("empty") }).finish();
    fs.writeFileSync(at("disk.img"), Buffer.from("QFI\xfb\0\0\0\x03", "latin1"));
    expect(await withoutQemu("disk.img", "a")).toMatchObject(refusal(1, "qcow2 image, which needs qemu-img"));
    expect(await withoutQemu("disk.img", "b", "--format", "raw")).toMatchObject({ code: 0 });
    expect(await server.api.list()).toMatchObject([{ name: "b", sizeBytes: 8 }]);
  });

  it("leaves nothing when its import is killed", async () => {
    fs.writeFileSync(at("big.raw"), Buffer.alloc(256 * MiB, 1));
    await interruptImport("big.raw", "SIGKILL");
  });
});

describe("import", () => {
  it("refuses what is not a disk image, and says what to do", async () => {
    fs.writeFileSync(at("empty"), "");
    fs.writeFileSync(at("disk.gz"), gzipSync("disk"));
    await run("mkfifo", at("fifo"));
    expect(await attempt("import", "missing", "a")).toMatchObject(refusal(3, "missing: no such file"));
    expect(await attempt("import", "empty", "a")).toMatchObject(refusal(2, "vlmc create"));
    expect(await attempt("import", "disk.gz", "a")).toMatchObject(refusal(2, "unpack it"));
    expect(await attempt("import", ".", "a")).toMatchObject(refusal(2, "is a directory"));
    expect(await attempt("import", "fifo", "a")).toMatchObject(refusal(2, "save it to a file"));
    expect(await attempt("import", "-", "a")).toMatchObject(refusal(2, "save it to a file"));
    await expectEmptyStore();
  });
});

describe("export", () => {
  it("overwrites only with --force, through a link, and keeps the mode", async () => {
    await importContent("disk", Buffer.from("new"));
    fs.writeFileSync(at("old.raw"), "old and longer", { mode: 0o600 });
    fs.symlinkSync("old.raw", at("link"));
    expect(await attempt("export", "disk", "link")).toMatchObject(refusal(4, "--force"));
    expect(await attempt("export", "missing", "link", "--force")).toMatchObject({ code: 3 });
    expect(fs.readFileSync(at("old.raw"), "utf8")).toBe("old and longer");
    await vlmc("export", "disk", "link", "--force");
    expect(fs.readFileSync(at("old.raw"), "utf8")).toBe("new");
    expect(fs.statSync(at("old.raw")).mode & 0o777).toBe(0o600);
    expect(await attempt("export", "disk", "nowhere/a.raw")).toMatchObject(refusal(3, "nowhere/a.raw"));
    expect(await attempt("export", "disk", ".", "--force")).toMatchObject(refusal(2, "directory"));
  });

  it("writes into a pipe, and stops quietly when the reader does", async () => {
    await importContent("disk", mixedContent(8 * MiB));
    const intoFifo = 'mkfifo fifo; "$@" export disk fifo & cmp fifo disk.in && wait $! && test -p fifo';
    expect(await shellIn(server, intoFifo)).toMatchObject({ code: 0 });
    await server.api.create("huge", 64 * TiB);
    expect(await shellIn(server, '"$@" export huge - | head -c 1')).toMatchObject({ code: 141, stderr: "" });
  });

  it.each(["vlmc", "the server"])("leaves no file when %s is stopped", async (victim) => {
    await importContent("disk", Buffer.alloc(256 * MiB, 1));
    fs.mkdirSync(at("out"));
    const exporting = vlmcIn(server, ["export", "disk", "out/disk.raw"]);
    await freezeServerDuring(exporting, () => fs.readdirSync(at("out")).length > 0);
    if (victim === "vlmc") await exporting.kill("SIGINT");
    await server.kill();
    expect(await exporting.exited).toMatchObject({ code: victim === "vlmc" ? null : 8 });
    expect(fs.readdirSync(at("out"))).toEqual([]);
  });
});

const hasLoopDevices = IS_ROOT && spawnSync("losetup", ["--find"], { env: { PATH: TOOL_PATH } }).status === 0;

describe.runIf(hasLoopDevices)("a block device", () => {
  it("is imported whole, and gets its zeros written on export", async () => {
    const old = randomBytes(10 * MiB);
    fs.writeFileSync(at("backing"), old);
    const device = (await run("losetup", "--find", "--show", at("backing"))).trim();
    onTestFinished(async () => void (await run("losetup", "--detach", device)));
    await vlmc("import", device, "old");
    await expectContent("old", old);

    const content = mixedContent(9 * MiB);
    await importContent("new", content);
    await server.api.create("large", GiB);
    expect(await attempt("export", "new", device)).toMatchObject(refusal(4, "--force"));
    expect(await attempt("export", "large", device, "--force")).toMatchObject(refusal(6, "larger device"));
    await vlmc("export", "new", device, "--force");
    expect(fs.readFileSync(at("backing")).equals(Buffer.concat([content, old.subarray(9 * MiB)]))).toBe(true);
  });
});

describeWith(["qemu-img", "qemu-io"], "an image that qemu-img reads", () => {
  async function convert(content: Buffer, name: string, ...flags: string[]): Promise<void> {
    fs.writeFileSync(at("source.raw"), content);
    await run("qemu-img", "convert", "-f", "raw", ...flags, at("source.raw"), at(name));
  }

  it.each([
    "qcow2",
    "qcow2 -c",
    "qcow",
    "qed",
    "vmdk",
    "vmdk -o subformat=streamOptimized",
    "vmdk -o subformat=monolithicFlat",
    "vdi",
    "vpc -o force_size=on",
    "vpc -o force_size=on,subformat=fixed",
    "vhdx",
  ])("is recognised as %s, and stays sparse", async (format) => {
    const content = mixedContent(16 * MiB);
    await convert(content, "disk.img", "-O", ...format.split(" "));
    await vlmc("import", "disk.img", "disk");
    await expectContent("disk", content);
    expect((await server.api.df()).usedBytes).toBeLessThan(4 * MiB);
  });

  it("brings its backing chain along", async () => {
    const content = mixedContent(16 * MiB);
    await convert(content, "base.qcow2", "-O", "qcow2");
    await run("qemu-img", "create", "-f", "qcow2", "-F", "qcow2", "-b", "base.qcow2", at("top.qcow2"));
    await run("qemu-io", "-c", "write -P 9 0 4k", "-c", "write -z 2M 1M", at("top.qcow2"));
    await vlmc("import", "top.qcow2", "disk");
    await expectContent("disk", content.fill(9, 0, 4 * KiB).fill(0, 2 * MiB, 3 * MiB));

    fs.rmSync(at("base.qcow2"));
    expect(await attempt("import", "top.qcow2", "orphan")).toMatchObject(refusal(1, "base.qcow2"));
    expect(await server.api.list()).toMatchObject([{ name: "disk" }]);
  });

  it.each(["nbd:disk", "a,b=c.qcow2", "-n", "json:{}", "δίσκος $(1) 'x'"])(
    "may be called %s",
    async (name) => {
      const content = randomBytes(64 * KiB);
      await convert(content, name, "-O", "qcow2");
      fs.mkdirSync(at("t,m:p"));
      await vlmcIn(server, ["import", "--", name, "disk"], { TMPDIR: at("t,m:p") }).succeed();
      await vlmc("export", "--force", "--", "disk", name);
      expect(fs.readFileSync(at(name)).equals(content)).toBe(true);
    },
  );

  it("leaves nothing when it is damaged halfway", async () => {
    await convert(Buffer.alloc(16 * MiB, "compressible"), "disk.qcow2", "-O", "qcow2", "-c");
    const image = fs.readFileSync(at("disk.qcow2"));
    fs.writeFileSync(at("disk.qcow2"), image.fill(0xff, image.length - 8 * KiB));
    expect(await attempt("import", "disk.qcow2", "disk")).toMatchObject(refusal(1, "cannot read disk.qcow2"));
    await expectEmptyStore();
  });

  it("leaves nothing when its import is interrupted", async () => {
    await convert(Buffer.alloc(256 * MiB, 1), "big.qcow2", "-O", "qcow2");
    await interruptImport("big.qcow2", "SIGINT");
  });
});
