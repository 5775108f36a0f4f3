import { afterAll, beforeAll, beforeEach, expect, it, onTestFailed } from "vitest";
import { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { itBehavesAsADevice } from "../devices/behaviours.ts";
import { GuestHost } from "../devices/guest-host.ts";
import { checkSeed, sysfsOf } from "../devices/host.ts";

const TOOLS = ["qemu-system-x86_64", "static busybox", "Debian's kernel", "mke2fs"];

describeWith(TOOLS, "a device of the kernel's NBD driver, in a QEMU guest", () => {
  const server = new Server({ transport: "tcp" });
  const host = new GuestHost(server);
  beforeAll(async () => {
    await Promise.all([server.start(), host.boot()]);
    await host.startKeeper();
  });
  beforeEach(() => onTestFailed(() => console.error(host.console)));
  afterAll(() => host.dispose().finally(() => server.dispose()));

  itBehavesAsADevice(host, "kernel");

  it("stays connected to a server that is slower than the request timer", async () => {
    const { key, path } = await host.mapNew("slow");
    expect(await host.run(`cat ${sysfsOf(path)}/queue/io_timeout`)).toBe("2000");
    await host.run("dmesg -c");
    process.kill(server.child.pid, "SIGSTOP");
    const write = host.run(`dd if=/tmp/seed of=${path} bs=1M oflag=direct conv=notrunc`);
    await host.run("until dmesg | grep -Eq 'stuck request|timed out'; do sleep 0.3; done");
    process.kill(server.child.pid, "SIGCONT");
    await write;
    expect(await host.run(`${checkSeed(path, 0)}; dmesg`)).not.toMatch(/timed out|reconnected/);
    await host.keeper.unmap(key);
  });

  it("works without a keeper, and is reconnected by the next one", async () => {
    const [mounted, idle] = [await host.mapNew("mounted"), await host.mapNew("idle")];
    await host.run(`/sbin/mke2fs -q -t ext4 -b 4096 ${mounted.path}; mount -t ext4 ${mounted.path} /mnt`);
    await host.killKeeper();
    await host.run("cp /tmp/seed /mnt/first; sync /mnt/first");
    await server.crashAndRestart();
    const waiting = host.run("cp /tmp/seed /mnt/second; sync /mnt/second");
    await host.startKeeper();
    await waiting;
    await host.untilState("idle", "ok");
    expect(await host.find("idle")).toEqual(idle);
    await expect(host.keeper.unmap("mounted")).rejects.toMatchObject({ code: "busy" });
    await host.run(`
      umount /mnt; echo 3 >/proc/sys/vm/drop_caches; mount -t ext4 ${mounted.path} /mnt
      cmp /tmp/seed /mnt/first; cmp /tmp/seed /mnt/second; umount /mnt`);
    await Promise.all([host.keeper.unmap("mounted"), host.keeper.unmap("idle")]);
    expect(await host.run("cat /sys/block/nbd*/size | sort -u")).toBe("0");
  });
});
