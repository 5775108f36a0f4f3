import { randomBytes } from "node:crypto";
import { describe, expect, it, vi } from "vitest";
import { ArchipelagoError } from "../../../services/common/contracts/errors.ts";
import { EXTENTS_MAX, SLICE_BYTES } from "../../../services/vlmcd/nbd/limits.ts";
import {
  CMD,
  ConnectionClosed,
  ERR,
  FLAG,
  type NbdRequest,
  encodeRequest,
} from "../../support/nbd-client.ts";
import { DISK_BYTES, KIB, MIB, expectSameBytes, holdCalls, startServer, until } from "./fixture.ts";

const NOISE = randomBytes(32 * MIB + 1);
const noise = (length: number): Buffer => NOISE.subarray(0, length);

describe.each([
  { structured: true, hits: true },
  { structured: true, hits: false },
  { structured: false, hits: true },
  { structured: false, hits: false },
])("structured $structured, cache hits $hits", ({ structured, hits }) => {
  async function start(name = "disk") {
    const fixture = await startServer();
    fixture.directory.add("huge", 2 ** 50).hits = fixture.disk.hits = () => hits;
    fixture.directory.add("snapshot", MIB, true);
    return { ...fixture, client: await fixture.open({ name, structured }) };
  }

  it("reads and writes at any alignment, up to 32 MiB", async () => {
    const { client, disk } = await start();
    for (const length of [1, 511, 4096, 64 * KIB, 64 * KIB + 1, SLICE_BYTES, SLICE_BYTES + 1, 32 * MIB]) {
      const offset = DISK_BYTES - length - (length % 7);
      await client.write(offset, noise(length));
      expectSameBytes(disk.contents(offset, length), noise(length));
      expectSameBytes(await client.read(offset, length), noise(length));
    }
  });

  it("keeps all 64 bits of cookies and offsets", async () => {
    const { client } = await start("huge");
    const offset = 2 ** 50 - 2 ** 31 + 1;
    await client.write(offset, noise(9));
    for (const cookie of [0n, 2n ** 53n + 1n, 2n ** 64n - 1n, 0x8000_0000_8000_0000n]) {
      const reply = await client.request({ type: CMD.READ, offset, length: 9, cookie });
      expect(reply).toMatchObject({ cookie, data: noise(9) });
    }
    expect(await client.read(offset % 2 ** 32, 9)).toEqual(Buffer.alloc(9));
  });

  it("refuses ranges past the end: ENOSPC for writes, EINVAL for the rest", async () => {
    const { client } = await start();
    for (const offset of [DISK_BYTES - 1, 2 ** 32, 2n ** 53n + 1n, 2n ** 63n, 2n ** 64n - 1n]) {
      const errorOf = async (type: number, data?: Buffer): Promise<number> =>
        (await client.request({ type, offset, length: 2, data })).error;
      expect(await errorOf(CMD.WRITE, noise(2))).toBe(ERR.ENOSPC);
      expect(await errorOf(CMD.WRITE_ZEROES)).toBe(ERR.ENOSPC);
      for (const type of [CMD.READ, CMD.TRIM, CMD.CACHE, CMD.BLOCK_STATUS]) {
        expect(await errorOf(type)).toBe(ERR.EINVAL);
      }
    }
  });

  it("refuses changes to a read-only export with EPERM", async () => {
    const { client } = await start("snapshot");
    expect((await client.request({ type: CMD.WRITE, data: noise(512) })).error).toBe(ERR.EPERM);
    expect((await client.request({ type: CMD.TRIM, length: 512 })).error).toBe(ERR.EPERM);
    expect((await client.request({ type: CMD.WRITE_ZEROES, length: 512 })).error).toBe(ERR.EPERM);
    expect(await client.read(0, 512)).toEqual(Buffer.alloc(512));
  });

  it("refuses unknown commands, misplaced flags and payloads above 32 MiB with EINVAL", async () => {
    const { client, disk } = await start();
    const requests: NbdRequest[] = [
      { type: 8, length: 512 },
      { type: 0xffff },
      { type: CMD.READ, length: 512, flags: 0x8000 },
      { type: CMD.READ, length: 512, flags: structured ? FLAG.REQ_ONE : FLAG.DF },
      { type: CMD.TRIM, length: 512, flags: FLAG.NO_HOLE },
      { type: CMD.WRITE, data: noise(512), flags: FLAG.FAST_ZERO },
      { type: CMD.READ, length: 32 * MIB + 1 },
      { type: CMD.WRITE, data: noise(32 * MIB + 1) },
    ];
    for (const request of requests) expect((await client.request(request)).error).toBe(ERR.EINVAL);
    expect(disk.chunks.size).toBe(0);
  });

  it("consumes the payload of a refused write", async () => {
    const { client } = await start();
    const data = encodeRequest({ type: CMD.WRITE, data: noise(4) });
    expect((await client.request({ type: CMD.WRITE, offset: DISK_BYTES, data })).error).toBe(ERR.ENOSPC);
    expect(await client.read(0, 4)).toEqual(Buffer.alloc(4));
  });

  it("answers empty requests without troubling the device", async () => {
    const { client, disk } = await start();
    disk.before = vi.fn();
    for (const type of [CMD.READ, CMD.WRITE, CMD.TRIM, CMD.CACHE, CMD.WRITE_ZEROES]) {
      expect((await client.request({ type, offset: DISK_BYTES })).error).toBe(0);
    }
    expect((await client.request({ type: CMD.BLOCK_STATUS })).error).toBe(ERR.EINVAL);
    expect(disk.before).not.toHaveBeenCalled();
  });

  it("makes every slice of a FUA write durable", async () => {
    const { client, disk } = await start();
    let durableBytes = 0;
    disk.before = (call) => void (durableBytes += call.durable ? call.length : 0);
    await client.write(1, noise(512), FLAG.FUA);
    await client.write(1, noise(5 * MIB), FLAG.FUA);
    expect(durableBytes).toBe(512 + 5 * MIB);
  });
});

describe("commands", () => {
  it.each([
    ["FLUSH", CMD.FLUSH, 0, { method: "flush" }],
    ["CACHE", CMD.CACHE, 0, { method: "prefetch" }],
    ["TRIM", CMD.TRIM, 0, { method: "zero", allocate: false, durable: false }],
    ["TRIM with FUA", CMD.TRIM, FLAG.FUA, { method: "zero", allocate: false, durable: true }],
    ["WRITE_ZEROES with FAST_ZERO", CMD.WRITE_ZEROES, FLAG.FAST_ZERO, { method: "zero", allocate: false }],
    ["WRITE_ZEROES with NO_HOLE", CMD.WRITE_ZEROES, FLAG.NO_HOLE, { method: "zero", allocate: true }],
  ])("answers %s only once the device has done it", async (_, type, flags, call) => {
    const { disk, open } = await startServer();
    const client = await open();
    const { held, releaseAll } = holdCalls(disk);
    const range = type === CMD.FLUSH ? {} : { offset: 3, length: 5 };
    const answered = vi.fn();
    const reply = client.request({ type, flags, ...range }).then(answered);
    await client.read(0, 0);
    expect(held).toMatchObject([{ ...call, ...range }]);
    expect(answered).not.toHaveBeenCalled();
    releaseAll();
    await reply;
    expect(answered.mock.lastCall).toMatchObject([{ error: 0 }]);
  });

  it("accepts FUA on every command", async () => {
    const client = await (await startServer()).open();
    for (const type of [CMD.READ, CMD.FLUSH, CMD.TRIM, CMD.CACHE, CMD.WRITE_ZEROES, CMD.BLOCK_STATUS]) {
      const length = type === CMD.FLUSH ? 0 : 512;
      expect((await client.request({ type, length, flags: FLAG.FUA })).error).toBe(0);
    }
  });

  it("fails FAST_ZERO with NO_HOLE at once, changing nothing", async () => {
    const client = await (await startServer()).open();
    await client.write(0, noise(512));
    const flags = FLAG.FAST_ZERO | FLAG.NO_HOLE;
    expect((await client.request({ type: CMD.WRITE_ZEROES, length: 512, flags })).error).toBe(ERR.ENOTSUP);
    expect(await client.read(0, 512)).toEqual(noise(512));
  });

  it.each([CMD.TRIM, CMD.WRITE_ZEROES])("lets command %d cover 4 GiB", async (type) => {
    const { directory, open } = await startServer();
    directory.add("large", 2 ** 33);
    const client = await open({ name: "large" });
    await client.write(2 ** 32 - 2, Buffer.from([1, 2]));
    expect((await client.request({ type, length: 2 ** 32 - 1 })).error).toBe(0);
    expect([...(await client.read(2 ** 32 - 2, 2))]).toEqual([0, 2]);
  });

  it("reports holes and data, and with REQ_ONE one extent no longer than the request", async () => {
    const client = await (await startServer()).open();
    await client.write(64 * KIB, noise(1));
    const extentsOf = async (length: number, flags = 0): Promise<unknown> =>
      (await client.request({ type: CMD.BLOCK_STATUS, offset: KIB, length, flags })).extents;
    expect(await extentsOf(200 * KIB)).toEqual([
      { length: 63 * KIB, flags: 3 },
      { length: 64 * KIB, flags: 0 },
      { length: 73 * KIB, flags: 3 },
    ]);
    expect(await extentsOf(200 * KIB, FLAG.REQ_ONE)).toEqual([{ length: 63 * KIB, flags: 3 }]);
    expect(await extentsOf(5, FLAG.REQ_ONE)).toEqual([{ length: 5, flags: 3 }]);
  });

  it("reports a bounded number of extents", async () => {
    const { directory, open } = await startServer();
    const volume = directory.add("striped", 1024 * MIB);
    for (let index = 0; index < 2 * EXTENTS_MAX; index += 2) volume.chunks.set(index, noise(64 * KIB));
    const client = await open({ name: "striped" });
    const reply = await client.request({ type: CMD.BLOCK_STATUS, length: 1024 * MIB });
    expect(reply.extents).toHaveLength(EXTENTS_MAX);
  });

  it("sends one content chunk for DF, however long", async () => {
    const { disk, open } = await startServer();
    disk.copyIn(5, noise(7 * MIB));
    const reply = await (
      await open()
    ).request({ type: CMD.READ, offset: 5, length: 7 * MIB, flags: FLAG.DF });
    expect(reply.chunks).toEqual([1, 0]);
    expectSameBytes(reply.data, noise(7 * MIB));
  });
});

describe("a slow device", () => {
  it("is answered for out of order", async () => {
    const { disk, open } = await startServer();
    disk.copyIn(0, Buffer.from("abc"));
    const client = await open();
    const { held } = holdCalls(disk);
    const reads = [0, 1, 2].map((offset) => client.read(offset, 1));
    await until(() => held.length === 3);
    for (const index of [2, 0, 1]) {
      held[index]!.release();
      expect((await reads[index]!).toString()).toBe("abc"[index]);
    }
  });

  it("keeps the payload of a waiting write while later requests arrive", async () => {
    const { disk, open } = await startServer();
    const client = await open();
    const { releaseAll } = holdCalls(disk);
    const write = client.write(0, noise(512));
    await client.read(0, 0);
    disk.hits = () => true;
    await client.write(512, Buffer.alloc(4096, 1));
    releaseAll();
    await write;
    expect(disk.contents(0, 512)).toEqual(noise(512));
  });

  it("puts no other reply inside a long simple reply", async () => {
    const { disk, open } = await startServer();
    disk.copyIn(0, noise(5 * MIB));
    const client = await open({ structured: false });
    const { held, releaseAll } = holdCalls(disk);
    const others = [client.flush()];
    const read = client.read(0, 5 * MIB);
    others.push(client.flush());
    for (const count of [1, 2, 3]) {
      await until(() => held.length >= count);
      held.at(-1)!.release();
    }
    releaseAll();
    expectSameBytes(await read, noise(5 * MIB));
    await Promise.all(others);
  });
});

describe("a failing device", () => {
  async function failingFrom(offset: number, error: Error, structured = true) {
    const fixture = await startServer();
    fixture.disk.hits = () => false;
    fixture.disk.before = (call) => (call.offset >= offset ? Promise.reject(error) : undefined);
    return { ...fixture, client: await fixture.open({ structured }) };
  }

  it.each([
    [new ArchipelagoError("no-space", "full"), ERR.ENOSPC, true],
    [new ArchipelagoError("lost", "gone"), ERR.EIO, false],
    [new TypeError("a bug"), ERR.EIO, true],
  ])("turns %s into error %d", async (error, errno, structured) => {
    const { client } = await failingFrom(0, error, structured);
    for (const length of [512, 5 * MIB]) {
      for (const type of [CMD.READ, CMD.FLUSH, CMD.TRIM, CMD.CACHE, CMD.WRITE_ZEROES]) {
        expect((await client.request({ type, length })).error).toBe(errno);
      }
      expect((await client.request({ type: CMD.WRITE, data: noise(length) })).error).toBe(errno);
    }
  });

  it("fails a long request if any slice fails, and goes on", async () => {
    const { client } = await failingFrom(SLICE_BYTES, new Error("broken"));
    expect((await client.request({ type: CMD.WRITE, data: noise(20 * MIB) })).error).toBe(ERR.EIO);
    expect((await client.request({ type: CMD.READ, length: 20 * MIB })).error).toBe(ERR.EIO);
    expect(await client.read(0, 8)).toEqual(noise(8));
  });

  it("pads a DF chunk that it has begun with zeroes, then reports the error", async () => {
    const { client } = await failingFrom(SLICE_BYTES, new Error("broken"));
    const reply = await client.request({ type: CMD.READ, length: 7 * MIB, flags: FLAG.DF });
    expect(reply.error).toBe(ERR.EIO);
    expectSameBytes(reply.data, Buffer.alloc(7 * MIB));
  });

  it("disconnects if a simple reply has already promised success", async () => {
    const { client } = await failingFrom(SLICE_BYTES, new Error("broken"), false);
    await expect(client.read(0, 7 * MIB)).rejects.toThrow(ConnectionClosed);
  });

  it("logs the cause without flooding", async () => {
    vi.spyOn(performance, "now").mockReturnValue(0);
    const { client, logged } = await failingFrom(0, new Error("broken"));
    for (let count = 0; count < 50; count++) await client.request({ type: CMD.FLUSH });
    vi.spyOn(performance, "now").mockReturnValue(60_000);
    await client.request({ type: CMD.FLUSH });
    vi.restoreAllMocks();
    expect(logged).toMatchObject([{ export: "disk", error: "broken", suppressed: 0 }, { suppressed: 49 }]);
  });
});
