import { expect, it } from "vitest";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { type Host, checkSeed, checkZero, readMiB, writeSeed } from "./host.ts";

/** What a device does whichever its driver. */
export function itBehavesAsADevice(host: Host, driver: "kernel" | "fuse"): void {
  const { server } = host;

  it("maps once, and passes on writes, flushes and trims", async () => {
    const device = await host.mapNew("plain");
    const { key, nbd, exportName, path } = device;
    expect(device).toMatchObject({ driver, sizeBytes: 64 * MiB, state: "ok", problem: "" });
    expect(await host.keeper.map({ key, nbd, exportName, readOnly: false })).toEqual(device);
    await expect(host.keeper.map({ key, nbd, exportName, readOnly: true })).rejects.toMatchObject({
      code: "exists",
    });

    await host.run(`${writeSeed(path, 1)}; ${writeSeed(path, 2)}`);
    expect((await server.api.info(key)).dirtyBytes).toBe(2 * MiB);
    await host.run(`sync ${path}`);
    expect((await server.api.info(key)).dirtyBytes).toBe(0);

    await host.run(`blkdiscard -o ${MiB} -l ${MiB} ${path}; ${checkZero(path, 1)}; ${checkSeed(path, 2)}`);
    expect((await server.api.df()).entries.find(({ name }) => name === key)?.usedBytes).toBe(MiB);

    // This stays in the host's page cache until it is unmapped.
    await host.run(`dd if=/tmp/seed of=${path} bs=1M seek=3 conv=notrunc status=none`);
    await host.keeper.unmap(key);
    await host.keeper.unmap(key);
    expect(await host.find(key)).toBeUndefined();
    expect((await server.api.info(key)).dirtyBytes).toBe(0);
    const again = await host.keeper.map({ key, nbd, exportName, readOnly: true });
    await host.run(checkSeed(again.path, 3));
    expect((await host.attempt(writeSeed(again.path, 0))).code).not.toBe(0);
    await host.keeper.unmap(key);
  });

  it("only pauses when the server is killed with requests in flight, or stopped", async () => {
    const { key, path } = await host.mapNew("paused");
    await host.run(writeSeed(path, 0));
    process.kill(server.child.pid, "SIGSTOP");
    const small = [1, 2, 3].map(
      (at) => `dd if=/tmp/seed of=${path} bs=4k count=1 seek=${at * 256} oflag=direct conv=notrunc`,
    );
    const inFlight = Promise.all([...small, checkSeed(path, 0)].map((command) => host.run(command)));
    await host.untilInFlight(path, 4);
    await server.crashAndRestart();
    await inFlight;
    await host.run(`for at in 1 2 3; do ${readMiB(path, "$at")} | cmp -n 4096 - /tmp/seed; done`);

    await server.stop();
    await host.untilState(key, "waiting");
    const waiting = host.run(`${writeSeed(path, 4)}; ${checkSeed(path, 4)}; ${checkSeed(path, 0)}`);
    await server.start();
    await waiting;
    await host.untilState(key, "ok");
    await host.keeper.unmap(key);
  });

  it("grows, and refuses to go while it is open", async () => {
    const { key, path } = await host.mapNew("growing");
    await server.api.resize(key, 128 * MiB, false);
    expect(await host.keeper.grow(key)).toMatchObject({ path, sizeBytes: 128 * MiB });
    await host.run(`${writeSeed(path, 127)}; ${checkSeed(path, 127)}`);

    const reader = host.run(`exec 3<${path}; touch /tmp/open; while [ -e /tmp/open ]; do sleep 0.1; done`);
    await host.run("until [ -e /tmp/open ]; do sleep 0.05; done");
    await expect(host.keeper.unmap(key)).rejects.toMatchObject({ code: "busy" });
    await host.run("rm /tmp/open");
    await reader;
    await host.run(checkSeed(path, 127));
    await host.keeper.unmap(key);
  });

  it("fails for good once its reservation is revoked, and keeps its number until it is unmapped", async () => {
    const { key, path, nbd } = await host.mapNew("revoked");
    await host.run(`${writeSeed(path, 0)}; sync ${path}`);
    await server.api.unlock(key);
    expect((await host.attempt(writeSeed(path, 1))).code).not.toBe(0);
    await host.untilState(key, "failed");

    const { exportName } = await until("the next reservation", () =>
      server.api.reserve(key, "other").catch(() => undefined),
    );
    const next = await host.keeper.map({ key: "next", nbd, exportName, readOnly: false });
    expect(next.path).not.toBe(path);
    expect((await host.attempt(writeSeed(path, 1))).code).not.toBe(0);
    await host.keeper.unmap(key);
    await host.run(`${checkSeed(next.path, 0)}; ${checkZero(next.path, 1)}`);
    await host.keeper.unmap("next");
  });

  it("fails waiting I/O when the server comes back without the export", async () => {
    const { key, path } = await host.mapNew("orphan");
    await server.kill();
    await host.untilState(key, "waiting");
    const waiting = host.attempt(writeSeed(path, 0));
    // The keeper finds the server only once the reservation has gone.
    const nbdAddress = server.nbdAddress;
    server.nbdAddress = `unix:${server.scratch.path("elsewhere.sock")}`;
    await server.start();
    await server.api.unlock(key);
    await server.kill();
    server.nbdAddress = nbdAddress;
    await server.start();
    expect((await waiting).code).not.toBe(0);
    expect((await host.find(key))?.state).toBe("failed");
    await host.keeper.unmap(key);
  });

  it("can be unmapped with unwritten data while the server is away, and says that it is lost", async () => {
    const { key, path } = await host.mapNew("stranded");
    await server.kill();
    await host.untilState(key, "waiting");
    await host.run(`dd if=/tmp/seed of=${path} bs=1M conv=notrunc status=none`);
    await expect(host.keeper.unmap(key)).rejects.toMatchObject({ code: "lost" });
    expect(await host.find(key)).toBeUndefined();
    await server.start();
  });
}
