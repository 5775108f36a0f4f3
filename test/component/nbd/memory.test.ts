import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Arena } from "../../../services/vlmcd/nbd/arena.ts";
import { Channel } from "../../../services/vlmcd/nbd/channel.ts";
import {
  CONNECTION_BYTES_MAX,
  CONNECTION_LOANS_MAX,
  RESERVE_BYTES,
  RESERVE_LOANS_MAX,
  SHARED_BYTES,
  SHARED_LOANS_MAX,
  SLICE_BYTES,
  STALL_MS_MAX,
  WIDE_INPUTS_MAX,
} from "../../../services/vlmcd/nbd/limits.ts";
import { CMD, OPT, encodeRequest } from "../../support/nbd-client.ts";
import { SEED } from "../../support/random.ts";
import {
  type Fixture,
  KIB,
  MIB,
  expectSameBytes,
  holdCalls,
  startServer,
  until,
  useFakeClock,
} from "./fixture.ts";

/** More than the kernel holds for a client that does not read. */
const SOCKET_BYTES = 5 * MIB;

const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));

/** Round trips on another connection, during which the server reads whatever it is willing to. */
async function letServerRun({ greet }: Fixture): Promise<void> {
  const client = await greet();
  for (let count = 0; count < 50; count++) await client.option(OPT.LIST);
  await client.option(OPT.ABORT);
  await client.closed;
}

describe("back-pressure", () => {
  it.each([
    { length: 4 * KIB, count: 5000, structured: true },
    { length: 32 * MIB, count: 2, structured: true },
    { length: 32 * MIB, count: 2, structured: false },
  ])("stops reading for a client that ignores $count replies of $length bytes", async (load) => {
    const fixture = await startServer();
    const data = randomBytes(load.length);
    fixture.disk.copyIn(0, data);
    const copies = vi.spyOn(fixture.disk, "copyOut");
    const client = await fixture.open(load);
    client.socket.pause();
    const reads = times(load.count, () => client.read(0, load.length));
    await letServerRun(fixture);
    const readBytes = copies.mock.calls.reduce((sum, call) => sum + call[3], 0);
    expect(readBytes).toBeGreaterThan(0);
    expect(readBytes).toBeLessThan(CONNECTION_BYTES_MAX + SOCKET_BYTES);

    // The waiting replies must survive other clients' use of the memory.
    const other = await fixture.open();
    await other.write(32 * MIB, Buffer.alloc(32 * MIB, 1));
    expectSameBytes(await other.read(32 * MIB, 32 * MIB), Buffer.alloc(32 * MIB, 1));
    client.socket.resume();
    expect((await Promise.all(reads)).every((read) => read.equals(data))).toBe(true);
  });

  it("leaves payloads in the socket while the device is slow", async () => {
    const fixture = await startServer();
    const client = await fixture.open();
    const { held, releaseAll } = holdCalls(fixture.disk);
    const writes = times(20, (index) => client.write(index * MIB, Buffer.alloc(MIB, 9)));
    await letServerRun(fixture);
    expect(held.length * MIB).toBeLessThanOrEqual(CONNECTION_BYTES_MAX);
    expect(client.socket.writableLength).toBeGreaterThan(0);
    releaseAll();
    await Promise.all(writes);
    expectSameBytes(fixture.disk.contents(0, 20 * MIB), Buffer.alloc(20 * MIB, 9));
  });

  it.each([
    { clients: 1, requestsMax: CONNECTION_LOANS_MAX },
    { clients: 24, requestsMax: SHARED_LOANS_MAX + RESERVE_LOANS_MAX },
  ])("runs at most $requestsMax requests for $clients clients", async ({ clients, requestsMax }) => {
    const fixture = await startServer();
    const connections = await Promise.all(times(clients, () => fixture.open()));
    const { held, releaseAll } = holdCalls(fixture.disk);
    const flushes = connections.flatMap((client) => times(300, () => client.flush()));
    await until(() => held.length >= requestsMax);
    await letServerRun(fixture);
    expect(held.length).toBe(requestsMax);
    releaseAll();
    await Promise.all(flushes);
  });

  it("bounds the bytes of all clients together, and serves each in the end", async () => {
    useFakeClock();
    const fixture = await startServer();
    const clients = await Promise.all(times(30, () => fixture.open()));
    const { held, releaseAll } = holdCalls(fixture.disk);
    const reads = clients.map((client) => client.read(0, 2 * SLICE_BYTES));
    await letServerRun(fixture);
    expect(held.length * SLICE_BYTES).toBeLessThanOrEqual(SHARED_BYTES + RESERVE_BYTES);
    // Waiting for the device is not the client's fault.
    vi.advanceTimersByTime(2 * STALL_MS_MAX);
    releaseAll();
    expect(await Promise.all(reads)).toHaveLength(30);
  });

  it("lets other work run while a client reads as fast as the server writes", async () => {
    const { disk, open } = await startServer();
    const client = await open();
    const write = vi.spyOn(Channel.prototype, "write").mockReturnValue(true);
    onTestFinished(() => write.mockRestore());
    let slices = 0;
    disk.hits = () => ++slices > 0;
    void client.request({ type: CMD.READ, length: 32 * MIB });
    await until(() => slices > 0);
    expect(slices * SLICE_BYTES).toBeLessThan(32 * MIB);
    await until(() => slices * SLICE_BYTES === 32 * MIB);
  });

  it("serves more busy clients than it has wide input buffers", async () => {
    const { disk, open } = await startServer();
    const count = WIDE_INPUTS_MAX + 8;
    const data = randomBytes(count * 64 * KIB);
    const clients = await Promise.all(times(count, () => open()));
    await Promise.all(
      clients.map(async (client, index) => {
        const write = (block: number): Promise<void> => {
          const offset = (index * 16 + block) * 4 * KIB;
          return client.write(offset, data.subarray(offset, offset + 4 * KIB));
        };
        for (const first of [0, 8]) {
          await Promise.all(times(7, (block) => write(first + block)));
          await write(first + 7);
        }
      }),
    );
    expectSameBytes(disk.contents(0, data.length), data);
  });
});

describe.each([
  ["reading", { type: CMD.READ, length: 32 * MIB }],
  ["sending", { type: CMD.WRITE, length: SLICE_BYTES, data: Buffer.alloc(100) }],
])("clients that stop %s", (_, request) => {
  async function stall(fixture: Fixture, count: number): Promise<void> {
    const clients = await Promise.all(times(count, () => fixture.open()));
    for (const client of clients) client.socket.pause().write(encodeRequest(request));
    await letServerRun(fixture);
  }

  it("are left alone while there is memory for others", async () => {
    useFakeClock();
    const fixture = await startServer();
    await stall(fixture, 8);
    vi.advanceTimersByTime(2 * STALL_MS_MAX);
    expect(await (await fixture.open()).read(0, 32 * MIB)).toHaveLength(32 * MIB);
    expect(fixture.logged).toEqual([]);
  });

  it("never hold up small requests, and are dropped once they hold up large ones", async () => {
    useFakeClock();
    const fixture = await startServer();
    await stall(fixture, SHARED_BYTES / SLICE_BYTES + 2);
    const client = await fixture.open();
    await client.write(0, Buffer.alloc(64 * KIB, 5));
    expectSameBytes(await client.read(0, 64 * KIB), Buffer.alloc(64 * KIB, 5));

    const large = client.read(0, 32 * MIB);
    await letServerRun(fixture);
    vi.advanceTimersByTime(STALL_MS_MAX);
    expect(await large).toHaveLength(32 * MIB);
    expect(fixture.logged).toMatchObject([{ msg: expect.stringMatching(/^dropped an NBD client/) }]);
  });
});

describe("an arena", () => {
  it("never lends a byte twice, and is whole again once all is returned", () => {
    const steps = fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 3000 })), { minLength: 60 });
    const property = fc.property(steps, (sequence) => {
      const arena = new Arena(16 * KIB, 20);
      const loans: [Buffer, number][] = [];
      const release = ([loan, mark]: [Buffer, number]): void => {
        expectSameBytes(loan, Buffer.alloc(loan.length, mark));
        arena.release(loan);
      };
      for (const [mark, [take, number]] of sequence.entries()) {
        const loan = take ? arena.take(number) : undefined;
        if (loan !== undefined) loans.push([loan.fill(mark), mark]);
        else if (loans.length > 0) loans.splice(number % loans.length, 1).forEach(release);
      }
      loans.forEach(release);
      expect(arena.take(16 * KIB)).toHaveLength(16 * KIB);
    });
    fc.assert(property, { seed: SEED });
  });

  it("notices a loan that is returned twice", () => {
    const arena = new Arena(KIB, 2);
    const loan = arena.take(1)!;
    arena.release(loan);
    expect(() => arena.release(loan)).toThrow(/twice/);
  });
});
