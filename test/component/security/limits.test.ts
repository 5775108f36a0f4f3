import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { type Socket, connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { RpcClient } from "../../../services/common/transport/grpc/client.ts";
import { CONNECTIONS_MAX, HANDSHAKE_MS_MAX } from "../../../services/common/transport/grpc/options.ts";
import { RpcServer } from "../../../services/common/transport/grpc/server.ts";
import { TlsIdentity } from "../../../services/common/transport/tls/identity.ts";
import { MiB } from "../../support/units.ts";
import { temporarySocketPath, until, useFakeClock, whileTimePasses } from "../nbd/fixture.ts";
import { expired, foreign, nodeOptions, operator, recordingLog, service } from "./fixture.ts";

const asIs = (bytes: Buffer): Buffer => bytes;
const MEASURE = {
  path: "/test.Scale/Measure",
  requestStream: false,
  responseStream: false,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: (length: number) => Buffer.from(String(length)),
  responseDeserialize: (bytes: Buffer) => Number(bytes.toString()),
};
const MAGIC = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

async function serve(isSecure: boolean) {
  const identity = isSecure ? new TlsIdentity(service, "service") : undefined;
  const { log, logged } = recordingLog();
  const server = new RpcServer(log, identity);
  server.addService({ measure: MEASURE }, { measure: server.unary(async (bytes: Buffer) => bytes.length) });
  const path = await temporarySocketPath();
  const client = new RpcClient(await server.listen({ kind: "unix", path }), identity);
  const sockets: Socket[] = [];
  onTestFinished(async () => {
    client.close();
    for (const socket of sockets) socket.destroy();
    await server.close();
  });
  const dial = async (tls?: ReturnType<typeof nodeOptions>): Promise<Socket> => {
    const socket = tls ? connectTls({ ...tls, path, ALPNProtocols: ["h2"] }) : connect(path);
    sockets.push(socket.on("error", () => undefined).resume());
    await once(socket, tls ? "secureConnect" : "connect");
    return socket;
  };
  return { logged, dial, measure: (bytes: number) => client.unary(MEASURE, Buffer.alloc(bytes)) };
}

describe.each([false, true])("a gRPC listener (TLS: %s)", (isSecure) => {
  const tls = isSecure ? nodeOptions(operator) : undefined;

  it("takes messages of up to 32 MiB", async () => {
    const { measure } = await serve(isSecure);
    expect(await measure(32 * MiB)).toBe(32 * MiB);
    await expect(measure(32 * MiB + 1)).rejects.toThrow(/larger than max/);
    expect(await measure(1)).toBe(1);
  });

  it("drops those that do not finish their handshakes, and no others", async () => {
    useFakeClock();
    const { dial, logged } = await serve(isSecure);
    const [silent, halfMagic, halfSettings, prompt] = [
      await dial(),
      await dial(tls),
      await dial(tls),
      await dial(tls),
    ];
    halfMagic.write(MAGIC.slice(0, 10));
    halfSettings.write(`${MAGIC}\0\0\x06\x04\0\0\0\0\0\0`);
    prompt.write(`${MAGIC}\0\0\0\x04\0\0\0\0\0`);
    await once(prompt, "data");

    vi.advanceTimersByTime(HANDSHAKE_MS_MAX - 1);
    expect(logged).toEqual([]);
    vi.advanceTimersByTime(1);
    await until(() => silent.closed && halfMagic.closed && halfSettings.closed);
    expect(logged).toMatchObject([{ limitMs: HANDSHAKE_MS_MAX }]);
    expect(prompt.closed).toBe(false);
  });

  it("drops a client of another protocol", async () => {
    const { dial, logged } = await serve(isSecure);
    const socket = await dial(tls);
    socket.write("GET / HTTP/1.1\r\n\r\n");
    await until(() => socket.closed);
    expect(logged).toMatchObject([{ reason: expect.stringContaining("does not speak gRPC") }]);
  });
});

describe("a gRPC listener", () => {
  it("closes connections beyond its limit, and goes on serving", async () => {
    useFakeClock();
    const { dial, measure, logged } = await serve(false);
    await whileTimePasses(measure(1));
    const admitted: Socket[] = [];
    while (admitted.length < CONNECTIONS_MAX - 1) {
      admitted.push(await dial());
      // Lets the listener empty its backlog.
      if (admitted.length % 100 === 0) await measure(1);
    }
    const surplus = await dial();
    await until(() => surplus.closed);
    expect(logged).toMatchObject([{ limit: CONNECTIONS_MAX }]);
    expect(admitted.filter((socket) => socket.closed)).toEqual([]);
    expect(await measure(2)).toBe(2);
  });

  it("lets a connection have 256 calls at a time", async () => {
    const socket = await (await serve(false)).dial();
    const session = connectHttp2("http://localhost", { createConnection: () => socket });
    onTestFinished(() => session.destroy());
    expect(await once(session, "remoteSettings")).toMatchObject([{ maxConcurrentStreams: 256 }]);
  });

  it.each([
    [undefined, "sent no certificate"],
    [foreign, "is not trusted"],
    [expired, "has expired"],
  ])("logs why it refuses a certificate (%#)", async (paths, reason) => {
    const { dial, logged } = await serve(true);
    await dial(nodeOptions(paths));
    await until(() => logged.length > 0);
    expect(logged).toMatchObject([{ msg: "refused a gRPC client", reason: expect.stringContaining(reason) }]);
  });
});
