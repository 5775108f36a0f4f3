import { randomBytes } from "node:crypto";
import { mkdir, readFile, readdir } from "node:fs/promises";
import { expect, it } from "vitest";
import { run } from "../support/child.ts";
import { startChild, startServer } from "../support/fixtures.ts";
import { reconnectingDrive } from "../support/qemu-options.ts";
import { describeWith } from "../support/tools.ts";
import { KiB, MiB } from "../support/units.ts";
import { guestCommand } from "./guest-command.ts";
import { buildInitramfs, buildRootDisk } from "./guest-image.ts";
import { fetchKernel } from "./kernel.ts";

const TOOLS = ["qemu-system-x86_64", "qemu-img", "mke2fs", "static busybox", "xz", "Debian's kernel"];
const CRASHES = 2;
const FILES_BETWEEN_CRASHES = 8;

describeWith(TOOLS, "a QEMU guest with its root filesystem on a clone", () => {
  it("boots, writes through crashes of the server, trims, and leaves a sound filesystem", async () => {
    const server = await startServer({ cacheSize: "16M" });
    const { scratch } = server;
    const kernel = await fetchKernel();
    // With its first line each file ends in the middle of a block.
    const seed = randomBytes(200 * KiB + 1024 - "file 0000\n".length);
    const ballast = randomBytes(32 * MiB);
    const original = await buildRootDisk(scratch, { seed, ballast });

    await run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", original, scratch.path("root.qcow2"));
    await server.vlmc("import", scratch.path("root.qcow2"), "image");
    await server.vlmc("snapshot", "image", "golden");
    await server.vlmc("clone", "golden", "vm");

    const drive = reconnectingDrive(server.nbdAddress, "vm");
    const guest = startChild(guestCommand(kernel, await buildInitramfs(scratch, kernel), drive));
    await guest.printed(/guest: root is \/dev\/vda ext4/);
    const writeMoreFiles = () => {
      const written = guest.stdout.match(/guest: wrote/g)?.length ?? 0;
      return guest.printed(new RegExp(`guest: wrote ${written + FILES_BETWEEN_CRASHES}\\s`));
    };
    for (let crash = 0; crash < CRASHES; crash++) {
      await writeMoreFiles();
      await guest.until("unflushed writes", async () => (await server.api.info("vm")).dirtyBytes > 0);
      await server.crashAndRestart();
    }
    await writeMoreFiles();
    guest.send("stop");
    await guest.printed(/guest: done/);
    const screen = await guest.succeed();
    expect(screen).not.toMatch(/I\/O error|EXT4-fs error/);

    const exported = scratch.path("vm.raw");
    await server.vlmc("export", "vm", exported);
    await run("e2fsck", "-fn", exported);
    await mkdir(scratch.path("out"));
    await run("debugfs", "-R", `rdump /written ${scratch.path("out")}`, exported);
    const names = await readdir(scratch.path("out", "written"));
    expect(names).toHaveLength(Number(/guest: verified (\d+)/.exec(screen)[1]));
    for (const name of names) {
      const content = await readFile(scratch.path("out", "written", name));
      expect(content.equals(Buffer.concat([Buffer.from(`file ${name}\n`), seed])), name).toBe(true);
    }

    const { entries } = await server.api.df();
    const usedBy = (name) => entries.find((entry) => entry.name === name).usedBytes;
    const writtenBytes = names.length * seed.length;
    expect(usedBy("vm") - writtenBytes, "after the trim").toBeLessThan(usedBy("golden") - ballast.length / 2);

    await run("qemu-img", "compare", "-f", "raw", "-F", "raw", original, server.uri("golden"));
    expect((await server.api.fsck()).problems).toEqual([]);
  });
});
