import { once } from "node:events";
import { link, readFile, rename, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { NbdServer } from "../../../services/vlmcd/nbd/server.ts";
import { MemoryDirectory } from "../../support/memory-device.ts";
import { CMD, ConnectionClosed, NbdClient, encodeRequest } from "../../support/nbd-client.ts";
import {
  KIB,
  MIB,
  expectSameBytes,
  holdCalls,
  startServer,
  temporarySocketPath,
  until,
  useFakeClock,
  whileTimePasses,
} from "./fixture.ts";

describe.each(["unix", "tcp"] as const)("over %s", (kind) => {
  it.each([
    ["DISC", (client: NbdClient) => client.socket.write(encodeRequest({ type: CMD.DISC }))],
    ["a half-close", (client: NbdClient) => client.socket.end()],
    ["a wrong magic", (client: NbdClient) => client.socket.write(Buffer.alloc(28))],
  ])("answers every request sent before %s, then closes", async (_, end) => {
    const { directory, disk, open } = await startServer(kind);
    const client = await open();
    const { held, releaseAll } = holdCalls(disk);
    const writes = Array.from({ length: 600 }, (_, index) => client.write(index, Buffer.from([7])));
    const read = client.read(MIB, 20 * MIB);
    end(client);
    await until(() => held.length > 0);
    releaseAll();
    await Promise.all([...writes, read, client.closed]);
    expect(disk.contents(0, 600)).toEqual(Buffer.alloc(600, 7));
    expect(directory.openDevices.size).toBe(0);
  });

  it("runs nothing that follows DISC", async () => {
    const { disk, open } = await startServer(kind);
    const client = await open();
    const requests = [{ type: CMD.DISC }, { type: CMD.WRITE, data: Buffer.from([1]) }];
    client.socket.write(Buffer.concat(requests.map(encodeRequest)));
    await expect(client.receive(1)).rejects.toThrow(ConnectionClosed);
    expect(disk.chunks.size).toBe(0);
  });

  it("drops a write whose payload is cut short", async () => {
    const { disk, open } = await startServer(kind);
    const client = await open();
    client.socket.end(encodeRequest({ type: CMD.WRITE, length: MIB, data: Buffer.alloc(MIB - 1, 1) }));
    await expect(client.receive(1)).rejects.toThrow(ConnectionClosed);
    expect(disk.chunks.size).toBe(0);
  });

  it("keeps the device of a vanished client open until its calls have settled", async () => {
    const { directory, disk, open } = await startServer(kind);
    const client = await open();
    const { held, releaseAll } = holdCalls(disk);
    void client.request({ type: CMD.READ, length: 32 * MIB });
    await until(() => held.length > 0);
    client.socket.destroy();
    await open();
    expect(directory.openDevices.size).toBe(2);
    releaseAll();
    await until(() => directory.openDevices.size === 1);
  });

  it("on close answers running requests, and leaves later ones unanswered", async () => {
    useFakeClock();
    const { address, directory, disk, open, server } = await startServer(kind);
    const client = await open({ structured: false });
    const { held, releaseAll } = holdCalls(disk);
    const running = client.read(0, 5 * MIB);
    await until(() => held.length === 1);
    const closing = server.close();
    const late = client.request({ type: CMD.WRITE, data: Buffer.from([1]) });
    await expect(NbdClient.dial(address)).rejects.toThrow(/ECONNREFUSED|ENOENT/);
    releaseAll();
    expectSameBytes(await running, Buffer.alloc(5 * MIB));
    await expect(late).rejects.toThrow(ConnectionClosed);
    await closing;
    expect(directory.openDevices.size).toBe(0);
  });

  it("on close gives up on clients that do not read, send or hang up", async () => {
    useFakeClock();
    const { directory, disk, greet, open, server } = await startServer(kind);
    const [deaf, halfway, idle] = [await open(), await open(), await open(), await greet()];
    let reads = 0;
    disk.hits = () => ++reads > 0;
    for (const client of [deaf, halfway, idle]) client.socket.pause();
    halfway.socket.write(encodeRequest({ type: CMD.WRITE, length: MIB, data: Buffer.alloc(KIB) }));
    void deaf.request({ type: CMD.READ, length: 32 * MIB });
    await until(() => reads > 0);
    await whileTimePasses(server.close());
    expect(directory.openDevices.size).toBe(0);
  });

  it("refuses an address on which another server listens, and leaves that one working", async () => {
    const { address, open } = await startServer(kind);
    await expect(newServer().listen(address)).rejects.toMatchObject({ code: "busy" });
    expect(await (await open()).read(0, 1)).toEqual(Buffer.alloc(1));
  });
});

describe("the path of a Unix socket", () => {
  it("is taken over from a server that was killed", async () => {
    const path = await temporarySocketPath();
    // Closing removes the socket's name, so a second name stands in for one left behind.
    const killed = createServer().listen(path);
    await once(killed, "listening");
    await link(path, `${path}.kept`);
    await once(killed.close(), "close");
    await rename(`${path}.kept`, path);

    const client = await NbdClient.greet(await newServer().listen({ kind: "unix", path }));
    expect(client.socket.readyState).toBe("open");
  });

  it("is not taken from a file", async () => {
    const path = await temporarySocketPath();
    await writeFile(path, "precious");
    await expect(newServer().listen({ kind: "unix", path })).rejects.toThrow(/is not a socket/);
    expect(await readFile(path, "utf8")).toBe("precious");
  });

  it("needs a directory", async () => {
    const path = `${await temporarySocketPath()}/missing`;
    await expect(newServer().listen({ kind: "unix", path })).rejects.toThrow(/a directory that exists/);
  });
});

function newServer(): NbdServer {
  const server = new NbdServer(new MemoryDirectory(), silentLogger);
  onTestFinished(() => server.close());
  return server;
}
