import { describe, expect, it, vi } from "vitest";
import { ArchipelagoError } from "../../../services/common/contracts/errors.ts";
import { CONNECTIONS_MAX, HANDSHAKE_MS_MAX, OPTION_BYTES_MAX } from "../../../services/vlmcd/nbd/limits.ts";
import {
  CMD,
  ConnectionClosed,
  ERR,
  OPT,
  type OptionReply,
  REP,
  bigEndian,
  contextData,
  encodeOption,
  infoData,
} from "../../support/nbd-client.ts";
import { DISK_BYTES, startServer, until, useFakeClock } from "./fixture.ts";

const typesOf = (replies: OptionReply[]): number[] => replies.map((reply) => reply.type);
/** Both SERVER and META_CONTEXT replies have a name after 32 bits. */
const namesIn = (replies: OptionReply[]): string[] =>
  replies.slice(0, -1).map((reply) => reply.data.subarray(4).toString());

describe("options", () => {
  it.each([OPT.STARTTLS, 11, 0xffffffff])("answers option %d with ERR_UNSUP and goes on", async (option) => {
    const client = await (await startServer()).greet();
    expect(typesOf(await client.option(option, Buffer.alloc(100_000)))).toEqual([REP.ERR_UNSUP]);
    expect(namesIn(await client.option(OPT.LIST))).toEqual(["disk"]);
  });

  it.each([
    ["LIST with data", OPT.LIST, Buffer.alloc(1), REP.ERR_INVALID],
    ["STRUCTURED_REPLY with data", OPT.STRUCTURED_REPLY, Buffer.alloc(1), REP.ERR_INVALID],
    ["GO without data", OPT.GO, Buffer.alloc(0), REP.ERR_INVALID],
    ["GO with a name longer than the option", OPT.GO, Buffer.alloc(6, 0xff), REP.ERR_INVALID],
    ["GO with a byte to spare", OPT.GO, Buffer.concat([infoData("disk"), Buffer.alloc(1)]), REP.ERR_INVALID],
    ["INFO with a request missing", OPT.INFO, infoData("disk", [3]).subarray(0, -2), REP.ERR_INVALID],
    ["2^32 - 1 queries", OPT.LIST_META_CONTEXT, bigEndian(8, 0xffffffff), REP.ERR_INVALID],
    ["a name of 4097 bytes", OPT.GO, infoData("n".repeat(4097)), REP.ERR_TOO_BIG],
    ["an option above the limit", OPT.GO, Buffer.alloc(OPTION_BYTES_MAX + 1), REP.ERR_TOO_BIG],
  ])("refuses %s and goes on", async (_, option, data, refusal) => {
    const client = await (await startServer()).greet();
    expect(typesOf(await client.option(option, data))).toEqual([refusal]);
    expect(typesOf(await client.option(OPT.GO, infoData("disk"))).at(-1)).toBe(REP.ACK);
  });

  it("lists every export", async () => {
    const { directory, greet } = await startServer();
    directory.add("δίσκος", 512);
    expect(namesIn(await (await greet()).option(OPT.LIST))).toEqual(["disk", "δίσκος"]);
  });

  it("acknowledges ABORT, ignoring any data, and closes", async () => {
    const client = await (await startServer()).greet();
    expect(typesOf(await client.option(OPT.ABORT, Buffer.alloc(3)))).toEqual([REP.ACK]);
    await client.closed;
  });

  it("closes on client flags that it does not know", async () => {
    const client = await (await startServer()).greet(7);
    await expect(client.option(OPT.LIST)).rejects.toThrow(ConnectionClosed);
  });

  it("closes on a wrong option magic", async () => {
    const client = await (await startServer()).greet();
    client.socket.write(Buffer.alloc(16));
    await expect(client.receive(1)).rejects.toThrow(ConnectionClosed);
  });
});

describe("INFO and GO", () => {
  it("reports size, name and block sizes without opening the device for INFO", async () => {
    const { directory, greet } = await startServer();
    directory.add("huge", 2 ** 50);
    const client = await greet();
    const replies = await client.option(OPT.INFO, infoData("huge", [1, 3, 999]));
    expect(client.sizeBytes).toBe(2 ** 50);
    expect(replies.slice(1).map((reply) => reply.data.toString("hex"))).toEqual([
      "0001" + Buffer.from("huge").toString("hex"),
      "0003" + "00000001" + "00001000" + "02000000",
      "",
    ]);
    expect(directory.openDevices.size).toBe(0);
  });

  it("offers DF only with structured replies, and no changes to a read-only export", async () => {
    const { directory, open } = await startServer();
    directory.add("snapshot", 512, true);
    expect((await open()).exportFlags).toBe(0b1101_1110_1101);
    expect((await open({ structured: false })).exportFlags).toBe(0b1101_0110_1101);
    expect((await open({ name: "snapshot" })).exportFlags).toBe(0b0101_1000_1111);
  });

  it.each([OPT.INFO, OPT.GO])("says why an export is unknown to option %d", async (option) => {
    const client = await (await startServer()).greet();
    expect(await client.option(option, infoData("nope"))).toEqual([
      { type: REP.ERR_UNKNOWN, data: Buffer.from('there is no volume "nope"') },
    ]);
  });

  it("refuses a busy export by policy, with the holder's name", async () => {
    const { directory, greet } = await startServer();
    directory.beforeOpen = () => Promise.reject(new ArchipelagoError("busy", "held by node-2"));
    expect(await (await greet()).option(OPT.GO, infoData("disk"))).toEqual([
      { type: REP.ERR_POLICY, data: Buffer.from("held by node-2") },
    ]);
  });

  it("keeps a message to 4096 bytes of whole characters", async () => {
    const client = await (await startServer()).greet();
    const [refusal] = await client.option(OPT.GO, infoData("€".repeat(1365)));
    expect(refusal!.data.length).toBeLessThanOrEqual(4096);
    expect(refusal!.data.toString()).toMatch(/^there is no volume "€+$/);
  });

  it.each([
    ["unix", /^unix$/],
    ["tcp", /^127\.0\.0\.1:\d+$/],
  ] as const)("tells the directory who the %s client is", async (kind, address) => {
    const { directory, open } = await startServer(kind);
    directory.beforeOpen = vi.fn();
    await open();
    expect(directory.beforeOpen).toHaveBeenCalledWith({
      address: expect.stringMatching(address),
      local: true,
    });
  });
});

describe("EXPORT_NAME", () => {
  it.each([
    [0, 124],
    [1, 124],
    [3, 0],
  ])("with client flags %d pads its reply with %d zeroes", async (clientFlags, padding) => {
    const client = await (await startServer()).greet(clientFlags);
    client.socket.write(encodeOption(OPT.EXPORT_NAME, Buffer.from("disk")));
    expect((await client.receive(10)).readBigUInt64BE()).toBe(BigInt(DISK_BYTES));
    expect(await client.receive(padding)).toEqual(Buffer.alloc(padding));
    expect(await client.read(0, 3)).toEqual(Buffer.alloc(3));
  });

  it.each([4, 5000])("can refuse a name of %d bytes only by closing", async (length) => {
    const client = await (await startServer()).greet();
    client.socket.write(encodeOption(OPT.EXPORT_NAME, Buffer.alloc(length, "n")));
    await expect(client.receive(1)).rejects.toThrow(ConnectionClosed);
  });
});

describe("metadata contexts", () => {
  it.each([
    [OPT.LIST_META_CONTEXT, [], ["base:allocation"]],
    [OPT.LIST_META_CONTEXT, ["base:"], ["base:allocation"]],
    [OPT.LIST_META_CONTEXT, ["qemu:", "base:other"], []],
    [OPT.SET_META_CONTEXT, [], []],
    [OPT.SET_META_CONTEXT, ["base:"], []],
    [OPT.SET_META_CONTEXT, ["x:y", "base:allocation", "base:allocation"], ["base:allocation"]],
  ])("answers option %d for %j with %j", async (option, queries, names) => {
    const client = await (await startServer()).greet();
    await client.option(OPT.STRUCTURED_REPLY);
    const replies = await client.option(option, contextData("disk", queries));
    expect(namesIn(replies)).toEqual(names);
    expect(replies.at(-1)!.type).toBe(REP.ACK);
  });

  it("cannot be selected before structured replies", async () => {
    const client = await (await startServer()).greet();
    const replies = await client.option(OPT.SET_META_CONTEXT, contextData("disk", ["base:allocation"]));
    expect(typesOf(replies)).toEqual([REP.ERR_INVALID]);
  });

  it.each([
    ["for another export", contextData("other", ["base:allocation"])],
    ["of nothing", contextData("disk", [])],
    ["that fails", Buffer.alloc(1)],
  ])("are dropped by a later selection %s", async (_, data) => {
    const client = await (await startServer()).greet();
    await client.option(OPT.STRUCTURED_REPLY);
    await client.option(OPT.SET_META_CONTEXT, contextData("disk", ["base:allocation"]));
    await client.option(OPT.SET_META_CONTEXT, data);
    await client.option(OPT.GO, infoData("disk"));
    expect((await client.request({ type: CMD.BLOCK_STATUS, length: 512 })).error).toBe(ERR.EINVAL);
  });
});

describe("limits", () => {
  it("drops a client that dawdles in the handshake, but not one that is idle afterwards", async () => {
    useFakeClock();
    const { greet, open } = await startServer();
    const [dawdler, idler] = [await greet(), await open()];
    vi.advanceTimersByTime(HANDSHAKE_MS_MAX);
    await expect(dawdler.receive(1)).rejects.toThrow(ConnectionClosed);
    expect(await idler.read(0, 1)).toEqual(Buffer.alloc(1));
  });

  it("refuses connections above the limit until one has left", async () => {
    useFakeClock();
    const { directory, greet, open } = await startServer();
    const first = await open();
    for (let count = 1; count < CONNECTIONS_MAX; count++) await greet();
    await expect(greet()).rejects.toThrow(ConnectionClosed);
    await first.disconnect();
    let next;
    while (next === undefined) next = await open().catch(() => undefined);
    expect(directory.openDevices.size).toBe(1);
  });

  it("closes a device that opens after its client has gone", async () => {
    const { directory, greet, server } = await startServer();
    let finishOpening: (() => void) | undefined;
    directory.beforeOpen = () => new Promise((resolve) => (finishOpening = resolve));
    const opened = vi.spyOn(directory.openDevices, "add");
    const client = await greet();
    client.socket.write(encodeOption(OPT.GO, infoData("disk")));
    await until(() => finishOpening !== undefined);
    const closing = server.close();
    await client.closed;
    finishOpening!();
    await closing;
    expect(opened).toHaveBeenCalledOnce();
    expect(directory.openDevices.size).toBe(0);
  });
});
