import { describe, expect, it } from "vitest";
import { attempt } from "../../support/child.ts";
import { startServer } from "../../support/fixtures.ts";
import { ERR } from "../../support/nbd-client.ts";
import { IS_ROOT, mountPrivately } from "../../support/private-mount.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { newDisk } from "./disks.ts";

const ENOSPC = { errno: ERR.ENOSPC };
const DISK_BYTES = 16 * MiB;

/** A store with no byte free. It holds the start of `disk`, and `junk`, which is larger than the rest. */
async function fullStore(filesystem, options) {
  const { path, wrapper } = await mountPrivately(filesystem, 64 * MiB);
  const server = await startServer({ dataDirectory: `${path}/data`, wrapper, ...options });
  const junk = await newDisk(server, "junk", 24 * MiB);
  await junk.fill();
  await junk.flush();
  await junk.client.disconnect();
  const disk = await newDisk(server, "disk", DISK_BYTES);
  await disk.fill(0, MiB);
  await disk.flush();

  async function takeAllSpace() {
    const dd = ["dd", "if=/dev/zero", `of=${path}/filler`, "bs=4k", "oflag=append", "conv=notrunc,fsync"];
    // ext4 gives back a little of what it reserved once the data is on disk.
    for (let outcome; !outcome?.stderr.match(/^0\+0 records out/m);) {
      outcome = await attempt(...wrapper, "env", "LC_ALL=C", ...dd);
      expect(outcome.stderr).toContain("No space left on device");
    }
  }
  await takeAllSpace();
  return { server, disk, takeAllSpace };
}

/** Frees space, and proves that the store alone then holds every answered write. */
async function expectRecovery(server, disk) {
  await server.vlmc("rm", "junk");
  await server.vlmc("gc");
  await disk.flush();
  expect(await server.api.info("disk")).toMatchObject({ state: "ok", dirtyBytes: 0 });
  await disk.fill(DISK_BYTES - MiB);
  expect(await server.stop()).toMatchObject({ code: 0 });
  await server.start({ cacheDirectory: server.scratch.directory });
  disk.client = await server.connect("disk");
  await disk.check("process");
  expect((await server.api.fsck()).problems).toEqual([]);
}

describeWith(["mount namespaces", "mke2fs"], "a full store", () => {
  describe.each(IS_ROOT ? ["tmpfs", "ext4"] : ["tmpfs"])("on %s", (filesystem) => {
    it("fails a flush with ENOSPC, and keeps the dirty data until rm and gc make room", async () => {
      const { server, disk } = await fullStore(filesystem);
      await disk.fill(0, 8 * MiB);
      await expect(disk.flush()).rejects.toMatchObject(ENOSPC);
      await expect(disk.flush(), "a second try").rejects.toMatchObject(ENOSPC);
      await expect(disk.write(9 * MiB, MiB, { fua: true })).rejects.toMatchObject(ENOSPC);
      const info = await server.api.info("disk");
      expect(info).toMatchObject({ state: "failing", problem: expect.stringMatching(/space|full/i) });
      expect(info.dirtyBytes).toBeGreaterThanOrEqual(7 * MiB);
      await disk.check("process");
      await expectRecovery(server, disk);
    });

    it.each(["kill", "stop"])(
      "keeps dirty data through a %s and a restart while still full",
      async (ending) => {
        const { server, disk, takeAllSpace } = await fullStore(filesystem);
        await disk.fill(0, 8 * MiB);
        await expect(disk.flush()).rejects.toMatchObject(ENOSPC);
        expect((await server[ending]()).code, "the exit code, with data unwritten").not.toBe(0);
        await takeAllSpace();
        await server.start();
        disk.client = await server.connect("disk");
        await disk.check("process");
        await expect(disk.flush()).rejects.toMatchObject(ENOSPC);
        await expectRecovery(server, disk);
      },
    );

    it.each([
      ["behind a cache full of dirty data", { cacheSize: "4M" }],
      ["in write-through mode", { cacheMode: "writethrough" }],
      ["with no cache", { cacheSize: "0" }],
    ])("fails a write with ENOSPC %s", async (_, options) => {
      const { server, disk } = await fullStore(filesystem, options);
      await expect(disk.fill()).rejects.toMatchObject(ENOSPC);
      await disk.check("process");
      await expectRecovery(server, disk);
    });
  });
});
