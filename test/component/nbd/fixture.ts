import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { pino } from "pino";
import { expect, onTestFinished, vi } from "vitest";
import type { Address } from "../../../services/common/contracts/address.ts";
import { NbdServer } from "../../../services/vlmcd/nbd/server.ts";
import { type DeviceCall, MemoryDirectory, type MemoryVolume } from "../../support/memory-device.ts";
import { NbdClient } from "../../support/nbd-client.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const DISK_BYTES = 64 * MIB;

export interface Fixture {
  readonly server: NbdServer;
  readonly address: Address;
  readonly directory: MemoryDirectory;
  /** Exported as "disk". */
  readonly disk: MemoryVolume;
  readonly logged: Record<string, unknown>[];
  readonly open: (options?: { name?: string; structured?: boolean }) => Promise<NbdClient>;
  readonly greet: (clientFlags?: number) => Promise<NbdClient>;
}

export async function temporarySocketPath(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), "nbd-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  return join(folder, "nbd.sock");
}

/** A server for one test, which fails if a device is misused or left open. */
export async function startServer(kind: Address["kind"] = "unix"): Promise<Fixture> {
  const directory = new MemoryDirectory();
  const logged: Record<string, unknown>[] = [];
  const server = new NbdServer(directory, pino({}, { write: (line) => logged.push(JSON.parse(line)) }));
  const address = await server.listen(
    kind === "unix" ? { kind, path: await temporarySocketPath() } : { kind, host: "127.0.0.1", port: 0 },
  );
  const clients: NbdClient[] = [];
  const tracked = (client: NbdClient): NbdClient => {
    clients.push(client);
    return client;
  };
  onTestFinished(async () => {
    for (const client of clients) client.socket.destroy();
    await server.close();
    expect(directory.breaches).toEqual([]);
    expect(directory.openDevices.size).toBe(0);
  });
  return {
    server,
    address,
    directory,
    disk: directory.add("disk", DISK_BYTES),
    logged,
    open: ({ name = "disk", structured = true } = {}) =>
      NbdClient.open(address, name, { structured }).then(tracked),
    greet: (clientFlags) => NbdClient.greet(address, clientFlags).then(tracked),
  };
}

/** Puts the server's clock in the test's hands. Call it before `startServer`. */
export function useFakeClock(): void {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
}

export async function until(condition: () => boolean): Promise<void> {
  while (!condition()) await setImmediate();
}

/** Moves the fake clock on until `work` is done. */
export async function whileTimePasses<Result>(work: Promise<Result>): Promise<Result> {
  let done = false;
  void Promise.allSettled([work]).then(() => (done = true));
  await until(() => {
    vi.advanceTimersByTime(10);
    return done;
  });
  return work;
}

/** Makes every request to `volume` wait until the test lets it go. */
export function holdCalls(volume: MemoryVolume): {
  held: (DeviceCall & { release: () => void })[];
  releaseAll: () => void;
} {
  const held: (DeviceCall & { release: () => void })[] = [];
  volume.hits = () => false;
  volume.before = (call) => new Promise((release) => held.push({ ...call, release }));
  const releaseAll = (): void => {
    volume.before = () => {};
    for (const call of held) call.release();
  };
  onTestFinished(releaseAll);
  return { held, releaseAll };
}

/** Compares without a diff, which for megabytes would take minutes. */
export function expectSameBytes(actual: Buffer, expected: Buffer): void {
  expect(actual.length).toBe(expected.length);
  expect(actual.equals(expected), "the bytes are the same").toBe(true);
}
