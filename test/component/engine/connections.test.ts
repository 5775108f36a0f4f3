import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { ArchipelagoError } from "../../../services/common/contracts/errors.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import type { Stack } from "../../../services/launch/serve/stack.ts";
import { VolumeHandle } from "../../../services/vlmcd/io/volume-handle.ts";
import { NbdServer } from "../../../services/vlmcd/nbd/server.ts";
import { CMD, FLAG, NbdClient } from "../../support/nbd-client.ts";
import { KiB, MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { simulatedStore, stackOn } from "./harness.ts";

const SIZE = 32 * MiB;
const LAST_BLOCK = SIZE - 4 * KiB;

let stack: Stack;
let store: Awaited<ReturnType<typeof simulatedStore>>;
let connect: (name?: string) => Promise<NbdClient>;

const write = (client: NbdClient, byte: number) =>
  client.request({ type: CMD.WRITE, flags: FLAG.FUA, offset: LAST_BLOCK, data: Buffer.alloc(4 * KiB, byte) });

async function lastByteOnceAlone(client: NbdClient) {
  await until("the other connection's end", async () => (await stack.admin.info("v")).clients === 1);
  return (await client.request({ type: CMD.READ, offset: LAST_BLOCK, length: 4 * KiB })).data[0];
}

beforeEach(async () => {
  stack = await stackOn((store = await simulatedStore()));
  const server = new NbdServer(stack.volumes, silentLogger);
  const address = await server.listen({ kind: "tcp", host: "127.0.0.1", port: 0 });
  onTestFinished(() => server.close().finally(() => stack.close()));
  onTestFinished(() => void vi.restoreAllMocks());
  connect = (name = "v") => NbdClient.open(address, name);
  await stack.admin.create("v", SIZE);
});

it.each(["a new connection", "one that was open"])(
  "lets no zeroing of a lost connection land on a later write through %s",
  async (which) => {
    const [writes, leaving] = [vi.spyOn(store, "write"), vi.spyOn(VolumeHandle.prototype, "noteLeaving")];
    const [lost, open] = [await connect(), which === "one that was open" && (await connect())];
    // The store holds the zeroing back until the successor is about to write.
    const ready = Promise.withResolvers<void>();
    writes.mockImplementationOnce(() => ready.promise);
    lost.request({ type: CMD.WRITE_ZEROES, flags: FLAG.NO_HOLE, offset: 0, length: SIZE }).catch(() => {});
    await until("the zeroing", () => writes.mock.calls.length);
    lost.socket.destroy();
    await until("the server to notice", () => leaving.mock.calls.length);
    const successor = open || (await connect());
    ready.resolve();
    expect((await write(successor, 7)).error).toBe(0);
    expect(await lastByteOnceAlone(successor)).toBe(7);
  },
);

it("lets no retry land on what followed its replay, though the old connection seems alive", async () => {
  const writes = vi.spyOn(store, "write").mockRejectedValue(new ArchipelagoError("unavailable", "away"));
  const halfOpen = await connect();
  const original = write(halfOpen, 1);
  await until("a long back-off", () => writes.mock.calls.length > 5);
  writes.mockRestore();
  const successor = await connect();
  for (const byte of [1, 2]) await write(successor, byte);
  await original;
  halfOpen.socket.destroy();
  expect(await lastByteOnceAlone(successor)).toBe(2);
});

it("serves long requests while many connections wait for their volume's cap", async () => {
  await stack.admin.create("capped", SIZE);
  await stack.admin.configure("capped", { bytesPerSecondLimit: 64 * KiB }, []);
  const read = (client: NbdClient) => client.request({ type: CMD.READ, offset: 0, length: 2 * MiB });
  const paced = vi.spyOn(VolumeHandle.prototype, "paceMs");
  const capped = await Promise.all(Array.from({ length: 30 }, () => connect("capped")));
  let answerCount = 0;
  for (const client of capped)
    read(client).then(
      () => answerCount++,
      () => {},
    );
  await until("all to have asked", () => paced.mock.calls.length === capped.length && answerCount > 0);
  const free = await connect();
  for (let count = 0; count < 10; count++) expect((await read(free)).error).toBe(0);
  // The second is due after half a minute, and the last after a quarter of an hour.
  expect(answerCount).toBeLessThan(5);
});
