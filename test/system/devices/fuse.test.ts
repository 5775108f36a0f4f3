import { readFileSync, statSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, expect, it, onTestFailed } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { NbdClient } from "../../../services/keeper/nbd/client.ts";
import { run } from "../../support/child.ts";
import { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { itBehavesAsADevice } from "./behaviours.ts";
import { checkSeed, checkZero, sysfsOf, writeSeed } from "./host.ts";
import { LOCAL_TOOLS, LocalHost } from "./local-host.ts";

const FIO = [
  "fio --name=load --filename=/mnt/load --size=16M --rw=randwrite --bsrange=4k-256k --fsync=32",
  "--ioengine=libaio --direct=1 --iodepth=16 --verify=crc32c --verify_state_save=0",
].join(" ");

const backingOf = (path: string) => `cat ${sysfsOf(path)}/loop/backing_file 2>&1 || true`;
const childOf = (pid: number | string) => readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim();

describeWith([...LOCAL_TOOLS, "fio", "mkfs.xfs"], "a loop device over FUSE", () => {
  const server = new Server();
  const host = new LocalHost(server);
  beforeAll(async () => void (await Promise.all([server.start(), host.start(), host.startKeeper()])));
  beforeEach(() => onTestFailed(() => console.error(host.keeperLog.slice(-4000))));
  afterAll(() => host.dispose().finally(() => server.dispose()));

  itBehavesAsADevice(host, "fuse");

  it("has a socket for root alone, and refuses what it cannot map", async () => {
    expect(statSync(server.scratch.path("keeper.sock")).mode & 0o777).toBe(0o600);
    const request = { key: "key", nbd: server.nbdAddress, exportName: "nothing", readOnly: false };
    const codeOf = (changes: object) => host.keeper.map({ ...request, ...changes }).catch(({ code }) => code);
    expect(await codeOf({})).toBe("not-found");
    expect(await codeOf({ key: "" })).toBe("invalid");
    expect(await codeOf({ nbd: `unix:${server.scratch.path("none.sock")}` })).toBe("unavailable");
    expect(await host.keeper.list()).toEqual([]);
  });

  it("gives concurrent calls a device each, and zeroes with and without holes", async () => {
    const devices = await Promise.all(["a", "b", "c", "d"].map((name) => host.mapNew(name)));
    expect(new Set(devices.map(({ path }) => path)).size).toBe(4);
    const { path } = devices[0];
    await host.run(`
      ${writeSeed(path, 0)}; ${writeSeed(path, 1)}; ${writeSeed(path, 2)}
      blkdiscard --zeroout -l 1M ${path}; fallocate --punch-hole -o 2M -l 1M ${path}
      ${checkZero(path, 0)}; ${checkSeed(path, 1)}; ${checkZero(path, 2)}`);
    await Promise.all(devices.map(({ key }) => host.keeper.unmap(key)));
  });

  it.each([
    { type: "ext4", check: "e2fsck -fn" },
    { type: "xfs", check: "xfs_repair -n" },
  ])("carries $type and verified I/O through a crash of the server", async ({ type, check }) => {
    const { key, path } = await host.mapNew(type, 320 * MiB);
    await host.run(`mkfs.${type} -q ${path}; mount ${path} /mnt; touch /tmp/go`);
    await expect(host.keeper.unmap(key)).rejects.toThrow(/mounted/);
    const load = host.run(`while [ -e /tmp/go ]; do ${FIO}; done`);
    await host.untilInFlight(path, 4);
    await server.crashAndRestart();
    await host.run("rm /tmp/go");
    await load;
    await host.run(`umount /mnt; ${check} ${path}; mount ${path} /mnt; ${FIO} --verify_only; umount /mnt`);
    await host.keeper.unmap(key);
  });

  it("flushes on SIGTERM, and leaves a device that the next keeper lists as failed and unmaps", async () => {
    const { key, path, nbd, exportName } = await host.mapNew("ended");
    await host.run(`mkfs.ext4 -q ${path}; mount ${path} /mnt; cp /tmp/seed /mnt/unsynced`);
    expect((await host.endKeeper("SIGTERM"))?.code).toBe(0);
    await host.startKeeper();
    expect(await host.find(key)).toMatchObject({ path, state: "failed" });
    await expect(host.keeper.unmap(key)).rejects.toMatchObject({ code: "busy" });
    await host.run("umount /mnt");
    await host.keeper.unmap(key);

    const again = await host.keeper.map({ key, nbd, exportName, readOnly: false });
    await host.run(`mount ${again.path} /mnt; cmp /tmp/seed /mnt/unsynced; umount /mnt`);
    await host.keeper.unmap(key);
  });

  it("neither hangs nor leaks when its PID namespace is killed with a filesystem mounted", async () => {
    await host.endKeeper("SIGTERM");
    const outer = await host.startKeeper([
      ...["unshare", "--pid", "--fork", "--kill-child"],
      ...["unshare", "--mount", "sh", "-c", '"$@" & wait', "init"],
    ]);
    const { key, path, exportName } = await host.mapNew("doomed");
    const backing = await host.run(backingOf(path));
    const dirty = `mkfs.ext4 -q ${path} && mount ${path} /mnt && head -c 8M /dev/urandom >/mnt/file`;
    await run("nsenter", `--target=${childOf(outer.pid)}`, "--mount", "sh", "-c", dirty);
    await host.endKeeper("SIGKILL");
    await until("the loop device to go", async () => (await host.run(backingOf(path))) !== backing);

    await host.startKeeper();
    expect(await host.find(key)).toMatchObject({ path: "", state: "failed" });
    await host.keeper.unmap(key);

    const client = await NbdClient.connect(parseAddress(server.nbdAddress), exportName);
    expect((await client.read(1080, 2)).readUInt16LE(), "ext4's magic number").toBe(0xef53);
    await expect(client.read(client.sizeBytes, 1)).rejects.toMatchObject({ code: "invalid" });
    client.close();
  });
});
