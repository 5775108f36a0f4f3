import { randomBytes } from "node:crypto";
import { describe, expect, it, onTestFinished } from "vitest";
import { TlsIdentity } from "../../../services/common/transport/tls/identity.ts";
import { NbdServer } from "../../../services/vlmcd/nbd/server.ts";
import { MemoryDirectory } from "../../support/memory-device.ts";
import {
  CMD,
  ConnectionClosed,
  ERR,
  NbdClient,
  OPT,
  REP,
  contextData,
  encodeOption,
  infoData,
} from "../../support/nbd-client.ts";
import { MiB } from "../../support/units.ts";
import {
  DISK_BYTES,
  expectSameBytes,
  temporarySocketPath,
  until,
  useFakeClock,
  whileTimePasses,
} from "../nbd/fixture.ts";
import { expired, foreign, nodeOptions, operator, recordingLog, service } from "./fixture.ts";

async function serve({ isRequired = true } = {}) {
  const directory = new MemoryDirectory();
  directory.add("disk", DISK_BYTES);
  const { log, logged } = recordingLog();
  const server = new NbdServer(directory, log, { identity: new TlsIdentity(service, "service"), isRequired });
  const address = await server.listen({ kind: "unix", path: await temporarySocketPath() });
  onTestFinished(async () => {
    await server.close();
    expect(directory.breaches).toEqual([]);
    expect(directory.openDevices.size).toBe(0);
  });
  return { server, directory, logged, greet: () => NbdClient.greet(address) };
}

async function answerTo(client: NbdClient, option: number, data?: Buffer): Promise<number> {
  return (await client.option(option, data)).at(-1)!.type;
}

async function openDisk(plain: NbdClient): Promise<NbdClient> {
  const client = await plain.startTls(nodeOptions(operator));
  expect(await answerTo(client, OPT.GO, infoData("disk"))).toBe(REP.ACK);
  return client;
}

describe("where TLS is required", () => {
  it("every option before it gets ERR_TLS_REQD, and the handshake goes on", async () => {
    const client = await (await serve()).greet();
    for (const option of [OPT.LIST, OPT.INFO, OPT.GO, OPT.STRUCTURED_REPLY, OPT.SET_META_CONTEXT, 999]) {
      expect(await client.option(option, infoData("disk"))).toMatchObject([{ type: REP.ERR_TLS_REQD }]);
    }
    expect((await openDisk(client)).sizeBytes).toBe(DISK_BYTES);
  });

  it("EXPORT_NAME before it closes the connection, and ABORT is acknowledged", async () => {
    const { greet } = await serve();
    const client = await greet();
    client.socket.write(encodeOption(OPT.EXPORT_NAME, Buffer.from("disk")));
    await expect(client.receive(1)).rejects.toThrow(ConnectionClosed);
    expect(await answerTo(await greet(), OPT.ABORT)).toBe(REP.ACK);
  });
});

describe("STARTTLS", () => {
  it("is invalid with data, and a second time", async () => {
    const plain = await (await serve()).greet();
    expect(await answerTo(plain, OPT.STARTTLS, Buffer.of(1))).toBe(REP.ERR_INVALID);
    expect(await answerTo(await plain.startTls(nodeOptions(operator)), OPT.STARTTLS)).toBe(REP.ERR_INVALID);
  });

  it("forgets what was negotiated before it", async () => {
    const plain = await (await serve({ isRequired: false })).greet();
    expect(await answerTo(plain, OPT.STRUCTURED_REPLY)).toBe(REP.ACK);
    expect(await answerTo(plain, OPT.SET_META_CONTEXT, contextData("disk", ["base:allocation"]))).toBe(
      REP.ACK,
    );
    const client = await openDisk(plain);
    expect(await client.request({ type: CMD.READ, length: 512 })).toMatchObject({ error: 0, chunks: [] });
    expect(await client.request({ type: CMD.BLOCK_STATUS, length: 512 })).toMatchObject({
      error: ERR.EINVAL,
    });
  });

  it.each([
    ["together with it", true],
    ["after its reply", false],
  ])("never acts on plaintext sent %s", async (_, isTogether) => {
    const { greet, logged, directory } = await serve();
    const client = await greet();
    const go = encodeOption(OPT.GO, infoData("disk"));
    client.socket.write(Buffer.concat([encodeOption(OPT.STARTTLS), ...(isTogether ? [go] : [])]));
    await client.optionReplies(OPT.STARTTLS);
    if (!isTogether) client.socket.write(go);
    await client.closed;
    await until(() => logged.length > 0);
    expect(logged).toMatchObject([
      { reason: expect.stringMatching(isTogether ? /plaintext behind/ : /not use TLS/) },
    ]);
    expect(directory.openDevices.size).toBe(0);
  });

  it.each([
    [undefined, "sent no certificate"],
    [foreign, "is not trusted"],
    [expired, "has expired"],
  ])("refuses a certificate, even where plaintext is allowed (%#)", async (paths, reason) => {
    const { greet, logged } = await serve({ isRequired: false });
    const client = await (await greet()).startTls(nodeOptions(paths));
    await expect(client.option(OPT.GO, infoData("disk"))).rejects.toThrow(ConnectionClosed);
    await until(() => logged.length > 0);
    expect(logged).toMatchObject([{ reason: expect.stringContaining(reason) }]);
  });

  it("counts towards the time limit of the handshake", async () => {
    useFakeClock();
    const { greet, logged } = await serve();
    const client = await greet();
    await client.option(OPT.STARTTLS);
    await whileTimePasses(client.closed);
    expect(logged).toMatchObject([{ msg: expect.stringContaining("did not finish its handshake") }]);
  });

  it("holds up neither a client that gives up nor a server that closes", async () => {
    useFakeClock();
    const { greet, server, logged } = await serve();
    const [leaving, staying] = [await greet(), await greet()];
    for (const client of [leaving, staying]) await client.option(OPT.STARTTLS);
    leaving.socket.end();
    await leaving.closed;
    await server.close();
    await staying.closed;
    expect(logged).toEqual([]);
  });
});

describe("an encrypted connection", () => {
  it("carries more than the server will hold, in requests of any size", async () => {
    const client = await openDisk(await (await serve()).greet());
    const data = randomBytes(48 * MiB);
    const cuts = [0, 1, 4097, 20_000, 300_000, 3 * MiB, 35 * MiB, data.length];
    const ranges = cuts.slice(1).map((end, index) => [cuts[index], end]);
    await Promise.all(ranges.map(([start, end]) => client.write(start, data.subarray(start, end))));
    const pieces = await Promise.all(ranges.map(([start, end]) => client.read(start, end - start)));
    expectSameBytes(Buffer.concat(pieces), data);
    await client.disconnect();
  });

  it("answers what a client sent before it closed its half", async () => {
    const client = await openDisk(await (await serve()).greet());
    const reply = client.read(0, 8 * MiB);
    client.socket.end();
    expect((await reply).length).toBe(8 * MiB);
  });

  it("ends at a damaged record", async () => {
    const { greet, directory } = await serve();
    const plain = await greet();
    await openDisk(plain);
    plain.socket.write(Buffer.concat([Buffer.of(0x17, 3, 3, 0, 32), Buffer.alloc(32)]));
    await until(() => directory.openDevices.size === 0);
    await plain.closed;
  });
});
